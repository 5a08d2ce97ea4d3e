"""The ranking sidecar and its client."""
