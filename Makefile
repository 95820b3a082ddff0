PYTHON ?= python3
VENV ?= .venv
BENCHMARKS ?= against_peers tall wide named startup
BIN := $(VENV)/bin

.PHONY: demo test lint bench clean

demo: $(VENV)/.has-core
	$(BIN)/sadmm demo

test: $(VENV)/.has-test
	$(BIN)/pytest -n auto

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.has-bench
	cd benchmarks && for name in $(BENCHMARKS); do $(abspath $(BIN))/python $$name.py || exit 1; done

clean:
	rm -rf $(VENV) build dist sadmm-demo.png

$(VENV)/.has-core: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: $(VENV)/.has-core
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
