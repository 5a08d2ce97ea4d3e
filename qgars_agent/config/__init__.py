"""Settings, and the places they come from."""
