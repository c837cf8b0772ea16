PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# The versions that the tests passed with, on the Python that they were taken from.
PINS := $(shell $(PYTHON) -c 'import sys; print("-c constraints.txt" * (sys.version_info[:2] == (3, 11)))')

.PHONY: demo test lint verify fuzz bench docs

demo: .venv/installed
	@$(BIN)/epispace example refit --out demo > /dev/null
	$(BIN)/epispace compare demo/refit.toml --match size --free beta --out demo/report

test: lint
	$(BIN)/pytest -n 2

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

verify: .venv/installed-dev
	$(BIN)/pytest -n 2 -m slow
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 tests/engines tests/spaces tests/city

fuzz: .venv/installed-dev
	$(BIN)/pytest -n 2 -m "" --hypothesis-profile fuzz tests/test_parsers.py

docs: .venv/installed-dev
	PYTHONPATH=tests $(BIN)/python -m support.reference

bench: .venv/installed-peers
	$(BIN)/python -m benchmarks $(ONLY)

.venv/installed: pyproject.toml constraints.txt
	@echo "Installing into .venv"
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(PIP) $(PINS) -e .
	@touch $@

.venv/installed-dev: .venv/installed
	$(PIP) "pip>=25.1"
	$(PIP) $(PINS) -e ".[cluster,geo]" --group dev
	@touch $@

.venv/installed-peers: .venv/installed-dev
	$(PIP) $(PINS) --group peers
	@touch $@
