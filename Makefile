PYTHON ?= $(shell command -v python3.11 || echo python3)
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: paper test lint verify lab benchmark stored notebooks

paper: $(INSTALLED)  ## every table and figure, under results/
	$(BIN)/sade reproduce

test: $(INSTALLED)  ## pytest, then nbval on every notebook
	$(BIN)/pytest -q tests --doctest-modules sade
	$(BIN)/pytest -q --nbval --nbval-current-env notebooks

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

verify: $(INSTALLED)
	$(BIN)/sade verify

lab: $(INSTALLED)
	$(BIN)/jupyter lab notebooks

benchmark: $(INSTALLED)
	$(BIN)/python benchmarks/simulation.py
	$(BIN)/python benchmarks/allocation.py

stored: $(INSTALLED)  ## the stored full run, its figures and the executed notebooks
	$(BIN)/python -m sade.paper.maintain stored

notebooks: $(INSTALLED)  ## only the executed notebooks; NAMES="table1 playground" picks some
	$(BIN)/python -m sade.paper.maintain notebooks $(NAMES)

$(INSTALLED): requirements.txt pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r requirements.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@
