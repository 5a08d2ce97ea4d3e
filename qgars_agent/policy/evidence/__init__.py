"""What the counters, the gauges and the pod list show of each pod. Start at `observer.py`."""
