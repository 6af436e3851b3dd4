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

.PHONY: demo test test-install lint install

demo: $(VENV)/.core
	$(BIN)/cfenv demo

test: install
	$(BIN)/python -m pytest -n auto --maxprocesses 4

test-install: install
	$(BIN)/python -m pytest tests/install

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
	@$(INSTALL) -e '.[agents,cluster,dev,gurobi,multi-agent]'
	@touch $@ $(VENV)/.core
