"""The pods of each scenario, and their requests."""
