PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt $(PIP_FLAGS)
PYTEST := $(BIN)/python -m pytest --quiet --numprocesses auto --dist worksteal

.PHONY: demo test test-quick test-systems lint docs speed

$(VENV)/base: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/dev: $(VENV)/base
	$(INSTALL) --editable '.[dev]'
	touch $@

demo: $(VENV)/base
	$(BIN)/sae demo

test: $(VENV)/dev
	$(PYTEST) -m 'not systems'

test-quick: $(VENV)/dev
	$(PYTEST) -m 'not slow and not systems'

test-systems: $(VENV)/dev
	$(INSTALL) --editable '.[systems]'
	$(BIN)/python -m pytest --quiet -m systems

lint: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/dev
	$(BIN)/python docs/generate.py
	$(BIN)/python docs/run_examples.py --redraw
	$(BIN)/mkdocs build --strict

speed: $(VENV)/dev
	for program in unit_level survey_and_areas spatial reading collapsing ingesting reporting \
		starting validating resuming accuracy; do \
		$(BIN)/python -m tests.speed.$$program || exit 1; done
