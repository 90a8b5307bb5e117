PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo quick test lint benchmark

demo: $(VENV)/.installed
	$(BIN)/jaxne analyze jaxne/data/fritillaria.csv --census 1000

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

# The layers, the readers, the analysis and the forecast's step, for use while working.
QUICK := tests/test_layout.py tests/io tests/demography/test_life_history.py \
	tests/genetics/test_analysis.py tests/forecasts/test_step.py tests/cli/test_analyze.py

quick: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile $(QUICK)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m experiments.benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed
