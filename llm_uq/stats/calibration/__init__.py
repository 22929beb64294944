"""How a score becomes a risk, a threshold and a promise."""
