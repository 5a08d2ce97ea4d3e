"""Commands that run on a node, in the agent's pod."""
