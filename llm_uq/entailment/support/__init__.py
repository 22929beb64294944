"""How an answer's parts are checked against a sample or a context."""
