# Needs Python 3.11 or later and nothing else: make demo PYTHON=python3.12 ARGS="--port 8080"
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint constraints

demo: .venv/run.installed
	$(BIN)/givd demo $(ARGS)

# Each worker gets one BLAS thread, or the two would fight over the cores. tests/conftest.py
# puts the long files first, and xdist is told to keep that order. Hundreds of processes
# start, so bytecode is cached even where the environment says not to.
test: .venv/dev.installed
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= \
		$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Pins what is installed. Run it after changing the dependencies in pyproject.toml.
constraints: .venv/dev.installed
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

.venv/run.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing givd into .venv"
	@$(INSTALL) -e .
	@touch $@

.venv/dev.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing givd and its test tools into .venv"
	@$(INSTALL) -e '.[dev]'
	@touch $@ .venv/run.installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("givd needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
