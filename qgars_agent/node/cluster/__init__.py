"""Everything that the agent reads from, or says to, the network."""
