PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-hosts lint clean

demo: $(VENV)/.run
	$(BIN)/tiersense demo

# The tests start hundreds of processes, which must not each compile the source again.
test: $(VENV)/.dev
	$(BIN)/python -m compileall -q graphs nodes orchestrator launch tests/forked.py
	$(BIN)/python -m pytest -n 3 --dist worksteal -m "not hosts"

test-hosts: $(VENV)/.dev $(VENV)/.ray
	$(BIN)/python -m compileall -q graphs nodes orchestrator launch tests/forked.py
	$(BIN)/python -m pytest -m hosts tests/orchestrator/live

# mypy and import-linter cannot follow an editable install's folder mapping, so they read a plain copy.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/python -m pip install --quiet --no-deps --target build/typed .
	cd build/typed && $(abspath $(BIN))/lint-imports --no-cache ../../pyproject.toml
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache \
		-p tiersense.graphs -p tiersense.nodes -p tiersense.orchestrator -p tiersense.launch

clean:
	rm -rf $(VENV) build *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tiersense needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	@echo "Installing tiersense into $(VENV); this takes about a minute, once."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ $(VENV)/.run

# Ray is large, and only the tests of several hosts need it.
$(VENV)/.ray: pyproject.toml | $(VENV)/.dev
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[ray]'
	touch $@
