# The many-CPU benchmark: see docs/contributing/kernel-benchmark.md.
TRACES ?= $(wildcard $(addprefix ../shared/data/workloads/,azure_llm_conv.csv autothrottle_bursty.txt))

.PHONY: bench-kernel

bench-kernel: $(SETUP) system-packages ## Measure latency on many CPUs, in QEMU
	$(BIN)/python -m bench.kernel $(addprefix --scenario ,$(SCENARIO)) $(addprefix --arm ,$(ARM)) \
		$(addprefix --cpus ,$(CPUS)) $(addprefix --seeds ,$(SEEDS)) $(addprefix --kernel ,$(KERNEL)) \
		$(addprefix --trace ,$(TRACES)) $(BENCH_FLAGS)
