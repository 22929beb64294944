"""A server on loopback for a model that runs in this process."""
