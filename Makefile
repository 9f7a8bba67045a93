PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt $(PIP_ARGS)

.PHONY: run test test-all lint docs bench firmware-demo clean

run: $(VENV)/.run
	@$(BIN)/difflms run $(ARGS)

# `test` is the quick suite. `test-all` runs that and then the rest; QUICK= or SLOW= leaves one out.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadgroup
REST := long or docker or embedded or browser or install
QUICK ?= test
SLOW ?= or slow

test: $(VENV)/.test
	$(PYTEST) -m 'not ($(REST) or slow)' $(PYTEST_ARGS)

test-all: $(VENV)/.test $(QUICK)
	$(PYTEST) -m '($(REST)) $(or $(SLOW),and not slow)' $(PYTEST_ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site. Any warning, such as a link that leads nowhere, fails the build.
docs: $(VENV)/.docs
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build -q -W -n -c docs -d build/doctrees . build/site
	@echo "Open build/site/index.html"

bench: $(VENV)/.test
	@status=0; for name in $(or $(BENCH),$(basename $(notdir $(wildcard benchmarks/[a-z]*.py)))); do \
		echo "== $$name"; $(BIN)/python benchmarks/$$name.py || status=1; echo; \
	done; exit $$status

firmware-demo: $(VENV)/.run
	$(MAKE) -C node/embedded demo DIFFLMS=$(abspath $(BIN))/difflms

clean:
	rm -rf $(VENV) build dist node/embedded/build

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"difflms needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing difflms into $(VENV)" >&2
	@$(INSTALL) -e .
	@$(BIN)/python -m compileall -q node/difflms_node coordinator
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: $(VENV)/.run
	@$(INSTALL) -e '.[$*]'
	@touch $@
