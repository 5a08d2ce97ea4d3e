"""From shares to weights on the QoS tree."""
