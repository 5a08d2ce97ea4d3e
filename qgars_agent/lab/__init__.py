"""Demo, simulator and benchmarks. Nothing in the daemon imports this."""
