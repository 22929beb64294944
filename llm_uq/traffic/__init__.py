"""The record of the service's traffic: a database of exchanges, with their labels."""
