# `make demo` and `make test` need only Python 3.11 or later: they make .venv and fill it.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A strict editable install links each file, so that mypy finds the folders under their installed
# names. It has to be redone when a file is added or replaced.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt \
	--config-settings editable_mode=strict
SOURCES := pyproject.toml constraints.txt \
	$(shell find cfenv baselines agents cli -type f -not -path '*/__pycache__/*')
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal
# An environment with each core dependency at the floor that pyproject.toml declares.
FLOORS := $(VENV)/floors
FLOOR_TESTS := tests/release/test_episodes.py tests/release/test_files.py \
	tests/baselines/experiments/runs tests/baselines/snapshot/milp/test_export.py \
	tests/baselines/snapshot/milp/test_stopping.py tests/cli/test_bench.py tests/cli/test_solve.py \
	tests/drawing tests/envs/test_contract.py tests/envs/test_vector.py \
	tests/io/test_matlab.py tests/io/test_sheets.py tests/test_kernel_cache.py
# An environment with other RL libraries, whose own limits on versions must not bind the others.
CLIENTS := $(VENV)/clients

.PHONY: demo docs test test-clients test-install test-floors test-slow kernels lint install

demo: $(VENV)/.core
	$(BIN)/cfenv demo

docs: install
	$(BIN)/python -m sphinx -q -E -W --keep-going -c docs . build/docs
	@echo "The site starts at build/docs/index.html"

test: kernels
	$(PYTEST) -m "not slow"

test-slow: kernels
	$(PYTEST) -m slow

# Otherwise each of the test workers would compile the same kernels.
kernels: install
	$(BIN)/python -m tests.compile_kernels

test-install: install
	$(BIN)/python -m pytest tests/install

test-floors: $(FLOORS)/.core
	$(FLOORS)/bin/python -m pytest $(FLOOR_TESTS)

test-clients: $(CLIENTS)/.all
	$(CLIENTS)/bin/python -m pytest tests/clients

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd $(VENV) && bin/mypy --config-file $(CURDIR)/pyproject.toml -p cfenv

install: $(VENV)/.all

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cfenv needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: $(SOURCES) | $(BIN)/python
	@echo "Installing cfenv into $(VENV)"
	@$(INSTALL) -e .
	@touch $@

$(VENV)/.all: $(SOURCES) | $(BIN)/python
	@echo "Installing cfenv, its extras and the test tools into $(VENV)"
	@$(INSTALL) -e '.[agents,cluster,dev,docs,gurobi,minari,multi-agent,scip]'
	@touch $@ $(VENV)/.core

$(FLOORS)/.core: pyproject.toml tests/floors.py | $(BIN)/python
	@echo "Installing the oldest dependencies that cfenv allows into $(FLOORS)"
	@$(BIN)/python -m venv --clear $(FLOORS)
	@$(BIN)/python tests/floors.py > $(FLOORS)/floors.txt
	@$(FLOORS)/bin/python -m pip install --quiet --disable-pip-version-check \
		-c $(FLOORS)/floors.txt -e . hypothesis pytest
	@touch $@

# Tianshou needs an older filelock than constraints.txt names.
$(CLIENTS)/.all: pyproject.toml constraints.txt tests/clients/requirements.txt | $(BIN)/python
	@echo "Installing cfenv and other RL libraries into $(CLIENTS)"
	@$(BIN)/python -m venv --clear $(CLIENTS)
	@grep -v '^filelock=' constraints.txt > $(CLIENTS)/constraints.txt
	@$(CLIENTS)/bin/python -m pip install --quiet --disable-pip-version-check \
		-c $(CLIENTS)/constraints.txt -r tests/clients/requirements.txt -e '.[minari]'
	@touch $@
