"""A run: its config, its store, and the stages that fill it."""
