PYTHON ?= python3
VENV ?= .venv
SITE ?= build/site
BIN := $(VENV)/bin
BUILT_FROM := pyproject.toml setup.py $(wildcard jlsd/native/*.cc jlsd/native/*.h)
# pip compiles what it copies, but not a checkout. Without bytecode, each start takes 0.2 s more.
COMPILE := $(BIN)/python -m compileall -q jlsd

.PHONY: demo test quick lint docs bench gpu-compile

demo: $(VENV)/.runs
	$(BIN)/jlsd demo

test: $(VENV)/.develops
	$(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder

quick: $(VENV)/.develops
	$(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile -m "not slow"

lint: $(VENV)/.develops
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.develops
	$(BIN)/sphinx-build --fail-on-warning --keep-going --quiet docs $(SITE)
	@echo "The manual is $(SITE)/index.html"

# For one workload: make bench ONLY=single
bench: $(VENV)/.develops
	$(BIN)/pytest benchmarks -q -k "$(ONLY)" --benchmark-columns=min,median,max,rounds

# XLA compiles for a GPU that is not there. Its CUDA libraries take 7 GB, so they are kept apart.
gpu-compile:
	@$(MAKE) VENV=$(VENV)-cuda $(VENV)-cuda/.compiles
	$(VENV)-cuda/bin/python -m benchmarks.gpu_compile

$(VENV)/.compiles: $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[cuda12]' pytest
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jlsd needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Making a Python environment in $(VENV)"
	@$(PYTHON) -m venv $(VENV)

$(VENV)/.runs: $(BUILT_FROM) | $(BIN)/pip
	@echo "Installing jlsd, JAX and the standard masks, and compiling the kernel. It takes a few minutes, once."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[masks]'
	@$(COMPILE)
	@touch $@

$(VENV)/.develops: $(BUILT_FROM) | $(BIN)/pip
	@echo "Installing jlsd with the tools for its tests and manual. It takes a few minutes, once."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@$(COMPILE)
	@touch $@ $(VENV)/.runs
