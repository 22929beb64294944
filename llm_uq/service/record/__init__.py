"""What the service keeps of its exchanges, and the routes that read and label them."""
