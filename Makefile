PYTHON ?= $(shell command -v python3.11 || command -v python3.12 || command -v python3.13 || echo python3)
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/installed
IS_RECENT := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTEST := pytest -q -n auto --maxprocesses 4

.PHONY: paper data site test-site test test-oldest lint verify lab benchmark stored findings notebooks results manifest

paper: $(INSTALLED)  ## every table and figure, under results/
	$(BIN)/sade reproduce

data: $(INSTALLED)  ## the case study's patients
	$(BIN)/sade download

test: $(INSTALLED)  ## pytest, then nbval on every notebook
	$(BIN)/$(PYTEST) --dist worksteal tests --doctest-modules sade
	$(BIN)/$(PYTEST) --dist loadscope --nbval --nbval-current-env notebooks

test-oldest: $(INSTALLED)  ## the tests, on the lowest versions that pyproject.toml accepts
	$(BIN)/python -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^lab/p' pyproject.toml | grep -o '[a-z0-9-]*>=[0-9.]*' | sed 's/>=/==/' > .venv-oldest/lowest.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/lowest.txt --editable '.[test]'
	.venv-oldest/bin/$(PYTEST) --dist worksteal tests

site: $(INSTALLED)-site  ## the website, from the saved pages and notebooks: open site/index.html
	rm -rf site .site_cache
	$(BIN)/sphinx-build -M html . .site_cache --conf-dir docs/site --quiet $(STRICT)
	mv .site_cache/html site

test-site: STRICT := --fail-on-warning
test-site: site  ## the website, in headless Chromium
	$(BIN)/pytest -q docs/site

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

stored: $(INSTALLED)  ## the stored full run, its figures, its page and the executed notebooks
	$(BIN)/python -m sade.runner.maintain stored

findings: $(INSTALLED)  ## all of `make stored` but the stored tables
	$(BIN)/python -m sade.runner.maintain findings

notebooks: $(INSTALLED)  ## only the executed notebooks; NAMES="table1 playground" picks some
	$(BIN)/python -m sade.runner.maintain notebooks $(NAMES)

results: $(INSTALLED)  ## only the pages on the results
	$(BIN)/python -m sade.runner.maintain results

manifest: $(INSTALLED)  ## MANIFEST.txt, after `git add` or `git rm` of a file that is shipped
	$(BIN)/python hatch_build.py

# An installation points to the folder where it was made, so a copied or moved project needs a new one.
ifneq ($(shell cat $(INSTALLED) 2>/dev/null),$(CURDIR))
.PHONY: $(INSTALLED)
endif

$(INSTALLED): requirements.txt pyproject.toml
	@$(BIN)/python $(IS_RECENT) 2>/dev/null && $(BIN)/pip --version 2>/dev/null | grep -qF "from $(abspath $(VENV))/" || { \
	  $(PYTHON) $(IS_RECENT) || { echo "sade needs Python 3.11 or later: set PYTHON to one" >&2; exit 1; }; \
	  $(PYTHON) -m venv --clear $(VENV); }
	$(BIN)/pip install --quiet -r requirements.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	pwd -P > $@

$(INSTALLED)-site: requirements-site.txt $(INSTALLED)
	$(BIN)/pip install --quiet -r requirements.txt -r requirements-site.txt
	touch $@
