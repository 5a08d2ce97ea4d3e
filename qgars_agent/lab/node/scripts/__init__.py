"""What runs inside and beside the pods. Each is run by path, with the standard library only."""
