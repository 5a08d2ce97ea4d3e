"""What runs on the operator's laptop, against the API server."""
