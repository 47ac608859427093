# `make demo` and `make test` are all that a fresh machine needs. Both install into .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
# One more than the cores, since many tests wait for a daemon that runs in real time.
PARALLEL := --numprocesses $$(($$(nproc) + 1)) --maxprocesses 4 --dist worksteal

# One thread for each process: the arrays are small, and the tests already run in parallel.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

# The tests start hundreds of processes, which would each compile the whole source.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick vm-test lint kernels benchmarks

demo: .venv/.product
	$(BIN)/casedhole demo --tool array --out demo

test: .venv/.test
	$(MAKE) --no-print-directory --jobs 2 lint kernels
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

# Compiled once beside the linters, and not by every test process at the same time.
kernels: .venv/.test
	$(BIN)/python -m service.acquisition.kernels > /dev/null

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
