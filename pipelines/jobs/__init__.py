"""The Beam pipelines, and what it takes to run them on any runner."""
