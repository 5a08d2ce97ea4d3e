"""From shares to weights on the QoS tree. Start at `weigher.py`."""
