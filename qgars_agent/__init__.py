"""Q-GARS, a node-level scheduler for Kubernetes. Its modules are internal: use `qgars`."""
