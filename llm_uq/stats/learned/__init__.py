"""The scores that are fitted to labels."""
