PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo quick test examples docs lint gpu-check gpu-float32 gpu-float64 benchmark

demo: $(VENV)/.installed
	$(BIN)/jaxne analyze jaxne/data/fritillaria.csv --census 1000

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

# The layers, the readers, the analysis and the forecast's step, for use while working.
QUICK := tests/test_layout.py tests/io tests/demography/test_life_history.py \
	tests/genetics/test_analysis.py tests/forecasts/test_step.py tests/cli/test_analyze.py

quick: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile $(QUICK)

# The examples of the README, the manual and the docstrings.
examples: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2 tests/manual

# The site, in build/site. A broken link or formula fails the build. The PATH lets it find ruff.
docs: $(VENV)/.installed-docs
	PATH="$(abspath $(BIN)):$$PATH" NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# XLA's GPU compiler runs without a GPU. Its plugin is kept apart, so that nothing else loads it.
PLUGIN := $(VENV)/gpu-compiler

gpu-check: $(PLUGIN)/.installed
	$(MAKE) --jobs 2 gpu-float32 gpu-float64

gpu-float32 gpu-float64: gpu-%: $(PLUGIN)/.installed
	JAX_PLATFORMS=cpu PYTHONPATH=$(PLUGIN) $(BIN)/python -m experiments.gpu $* 2> $(PLUGIN)/$*.log \
		|| { tail -n 40 $(PLUGIN)/$*.log; exit 1; }

benchmark: $(PLUGIN)/.installed
	$(BIN)/python -m experiments.benchmarks --gpu-compiler $(PLUGIN)

$(PLUGIN)/.installed: $(VENV)/.installed-dev
	version=$$($(BIN)/python -c "import jaxlib.version as x; print(x.__version__)") && \
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target $(PLUGIN) \
		jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version nvidia-cuda-nvcc-cu12
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/.installed
