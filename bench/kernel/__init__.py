"""Latency on many CPUs, under a stock kernel and real cgroup v2. Start at `run.py`."""
