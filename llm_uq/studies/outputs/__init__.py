"""The studies' tables and figures, as files."""
