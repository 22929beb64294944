"""The service's pages: to ask, to review, and to watch."""
