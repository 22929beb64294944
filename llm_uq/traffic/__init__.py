"""The record of the service's traffic: a folder or a database of exchanges, with their labels."""
