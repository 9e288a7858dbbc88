"""The paper's experiments, redrawn at its own parameters. `make paper` runs them."""
