"""Commands for experiments: the demo, the benchmarks, the simulator and trace files."""
