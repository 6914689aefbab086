PYTHON ?= python3
DEVICE ?= cpu
RELEASE := c8572ad
BIN := .venv/bin

.PHONY: demo test test-slow lint test-floor test-package test-slurm test-hosts fuzz bench bench-long bench-methods

demo: .venv/installed
	$(BIN)/python examples/demo.py

test: .venv/installed-test
	$(BIN)/python -m pytest -q -n 2 --dist loadfile -m 'not slow'

test-slow: .venv/installed-test
	$(BIN)/python -m pytest -q -n 2 --dist loadfile -m slow

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# The cluster tests on the oldest Dask that we allow, which dask-cuda pins.
test-floor: .venv/installed-test
	$(BIN)/pip install -q --upgrade --no-deps --target build/floor dask==2026.7.1 distributed==2026.7.1
	PYTHONPATH=$(CURDIR)/build/floor $(BIN)/python -m pytest -q -n 2 --dist loadfile \
		tests/cluster tests/collective

test-package:
	PYTHON=$(PYTHON) tests/package.sh

test-slurm: .venv/installed-test
	PATH="$(CURDIR)/$(BIN):$$PATH" tests/slurm/run.sh

test-hosts: .venv/installed-test
	tests/hosts/run.sh

fuzz: .venv/installed-test
	$(BIN)/python -m tests.fuzz --seconds 600

bench: .venv/installed-bench build/hipo
	$(BIN)/python -m benchmarks --device $(DEVICE) $(BENCH)

bench-long: .venv/installed-bench build/hipo build/$(RELEASE)
	$(BIN)/python -m benchmarks --long --device $(DEVICE) --release build/$(RELEASE) $(BENCH)

bench-methods: .venv/installed-bench
	$(BIN)/python -m benchmarks --device $(DEVICE) methods online ablation

# HiPO needs highspy-extras of highspy's own version, and there is none for the 1.16.1 that dpdlp
# needs. So it gets a pair of its own.
build/hipo: | $(BIN)/python
	$(BIN)/pip install -q --no-deps --target $@ highspy==1.16.0 highspy-extras==1.16.0

# What the suite `release` compares with.
build/$(RELEASE):
	mkdir -p build
	git archive --prefix=$(RELEASE)/ $(RELEASE) dpdlp | tar -x -C build

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
