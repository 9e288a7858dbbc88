"""Speed, memory and accuracy, measured. `make bench` and `make paper` run these."""
