PYTHON ?= python3
BIN := .venv/bin
# Most tests wait on sockets and processes, so there are more workers than cores.
WORKERS ?= 4
MACHINE ?= aarch64
# The daemon over RTU and TCP, and the engine's quicker tests: under qemu they are all very slow.
EMULATED ?= \
    hil_tests/test_main_job.py::test_the_plc_follows_the_true_flows_and_they_close_the_balance \
    tests/engine/flows/test_estimators.py tests/engine/flows/test_live.py \
    tests/engine/flows/test_windows.py tests/engine/heat/test_batches.py \
    tests/engine/heat/test_tracking.py tests/engine/test_windows.py

.PHONY: demo test lint soak bench bench-long bundle pins bundle-check test-arm64

demo: .venv/.runtime
	@$(BIN)/skidwise demo

# The tests start many Python processes. Without cached bytecode, each compiles the package again.
test: .venv/.dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: .venv/.dev
	$(BIN)/python -m hil_tests.soak

bench: .venv/.dev
	@$(BIN)/python -m benchmarks

bench-long: .venv/.dev
	@$(BIN)/python -m benchmarks --long

bundle: | $(BIN)/pip
	@PYTHON=$(CURDIR)/$(BIN)/python deploy/bundle.sh $(MACHINE)

pins: | $(BIN)/pip
	PYTHON=$(CURDIR)/$(BIN)/python deploy/pin.sh

bundle-check: | $(BIN)/pip
	PYTHON=$(CURDIR)/$(BIN)/python .ci/bundle-check

test-arm64: | $(BIN)/pip
	PYTHON=$(CURDIR)/$(BIN)/python .ci/test-arm64 $(EMULATED)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	    "skidwise needs Python 3.11 or later; name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[web]'
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/.runtime
