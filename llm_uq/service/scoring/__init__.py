"""How the service scores a reply, and keeps the result."""
