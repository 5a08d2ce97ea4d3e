"""What the agent reads from a node and writes to it."""
