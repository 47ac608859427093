# `make demo` and `make test` are all that a fresh machine needs. Both install into .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
PARALLEL := --numprocesses auto --maxprocesses 4 --dist worksteal

# One thread for each process: the arrays are small, and the tests already run in parallel.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test quick vm-test lint benchmarks

demo: .venv/.product
	$(BIN)/casedhole demo --out demo

test: lint
	$(BIN)/pytest -q $(PARALLEL)

quick: .venv/.test
	$(BIN)/pytest -q -m "not slow" $(PARALLEL)

# Boots an emulated ARM board: see docs/linux.md.
vm-test: .venv/.test
	$(BIN)/pytest -v --exitfirst --capture no --durations 0 tests/vm

lint: .venv/.test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/.test
	$(INSTALL) ".[benchmarks]"
	set -e; for script in benchmarks/[a-z]*.py; do \
		$(BIN)/python -m benchmarks.$$(basename $$script .py); \
	done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[board,test]"
	touch $@ .venv/.product
