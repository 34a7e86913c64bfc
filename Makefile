PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST_VENV ?= .venv-lowest

.PHONY: demo test test-long test-lowest lint docs

demo: $(VENV)/.runtime
	$(BIN)/tollkit price examples/demo.toml --method global --quiet --out demo

test: $(VENV)/.test
	$(BIN)/python -m pytest -n auto $(TESTS)

test-long: $(VENV)/.test
	TOLLKIT_PROBLEMS=2000 $(BIN)/python -m pytest -n auto tests/properties

test-lowest: $(LOWEST_VENV)/.lowest
	NUMBA_CACHE_DIR=$(abspath $(LOWEST_VENV))/kernels $(LOWEST_VENV)/bin/python -m pytest -n auto $(TESTS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tollkit needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@

# Each lower bound of the dependencies, and of the cluster extra, becomes an exact version.
define PIN_LOWEST
import pathlib, re, sys, tomllib
project = tomllib.loads(pathlib.Path("pyproject.toml").read_text())["project"]
for need in project["dependencies"] + project["optional-dependencies"]["cluster"]:
    bound = re.match(r"([\w.-]+).*?>=\s*([\w.]+)", need) or sys.exit(f"{need}: no lower bound")
    print(*bound.groups(), sep="==")
endef
export PIN_LOWEST

$(LOWEST_VENV)/.lowest: pyproject.toml
	$(PYTHON) -m venv $(LOWEST_VENV)
	$(LOWEST_VENV)/bin/python -c "$$PIN_LOWEST" > $(LOWEST_VENV)/lowest.txt
	$(LOWEST_VENV)/bin/python -m pip install --quiet --requirement $(LOWEST_VENV)/lowest.txt --editable ".[test]"
	@touch $@
