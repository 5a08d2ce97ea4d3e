PYTHON ?= python3
BIN := .venv/bin
RUNTIME := .venv/.runtime
SETUP := .venv/.dev
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' pyproject.toml)

.DEFAULT_GOAL := help
.PHONY: help demo test lint bench version system-packages

help:
	@echo "make demo    compare tail latency with and without Q-GARS on this machine"
	@echo "make test    run the tests"
	@echo "make lint    run the static checks"
	@echo "make bench   measure real programs on two CPUs"
	@echo "make bench-kernel  measure many CPUs in QEMU; narrow it by SCENARIO, CPUS and SEEDS"
	@echo "make image   build the container image"
	@echo "make e2e     run the end-to-end tests on a new kind cluster"
	@echo "make test-arm64    run the agent and the solver on arm64, under emulation"
	@echo "make version print the version of the package, the image and the chart"

version:
	@echo $(VERSION)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Q-GARS needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(RUNTIME): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(SETUP): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ $(RUNTIME)

system-packages:
	@.ci/install-packages

demo: $(RUNTIME)
	$(BIN)/qgars demo

test: $(SETUP) system-packages
	$(BIN)/qgars solver --compile-only
	$(BIN)/python -m pytest -m exclusive
	$(BIN)/python -m pytest -m "not exclusive" -n 2 --dist loadfile --no-loadscope-reorder

lint: $(SETUP) proto-check lint-deploy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(SETUP)
	$(BIN)/qgars bench node --out results

include mk/*.mk
