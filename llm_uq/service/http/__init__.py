"""Who may call the service, its errors, and its calls to the model's server."""
