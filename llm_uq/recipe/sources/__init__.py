"""The sources of evidence besides a model's own answers. table.py lists them."""
