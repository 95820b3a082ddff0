PYTHON ?= python3
VENV ?= .venv
BENCHMARKS ?= against_peers earlier tall one_pass experiments wide first_order signals tables reading paths specialists cross_validation named startup scale reconstruction pruning
# With the test of multigrid, these use every package that is required.
OLDEST ?= estimators/test_sklearn.py rows files/test_files.py files/test_misreads.py plots \
	cli/test_cli_denoise.py cli/test_cli_factors.py
PEERS ?= clarabel copt cvxpy cyanure glum nilearn pyproximal PyWavelets
BIN := $(VENV)/bin

.PHONY: demo test test-oldest lint docs bench clean

demo: $(VENV)/.has-core
	$(BIN)/sadmm demo

# The report is tested in a real browser. Where there is none and we may, install one.
test: $(VENV)/.has-test
	@command -v chromium >/dev/null || [ "$$(id -u)" != 0 ] || ! command -v apt-get >/dev/null \
		|| { apt-get update -qq && apt-get install -qq --yes chromium >/dev/null; }
	$(BIN)/pytest -n auto

test-oldest: $(VENV)-oldest/.has-all
	NUMBA_CACHE_DIR=$(VENV)-oldest/kernels \
		$(VENV)-oldest/bin/pytest -W ignore::DeprecationWarning $(OLDEST:%=tests/%) \
		tests/solver/test_linear_solvers.py::test_multigrid_fits_a_volume

$(VENV)-oldest/.has-all: pyproject.toml tests/oldest.txt
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/pip install --quiet --requirement tests/oldest.txt --editable .
	touch $@

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build --fail-on-warning --quiet docs build/site

# Each peer is installed alone. One that fails is named as skipped in the results.
bench: $(VENV)/.has-bench
	for peer in $(PEERS); do $(BIN)/pip install --quiet $$peer || echo "Going on without $$peer."; done
	cd benchmarks && for name in $(BENCHMARKS) results; do $(abspath $(BIN))/python $$name.py || exit 1; done

clean:
	rm -rf $(VENV) $(VENV)-oldest build dist docs/gallery sadmm-demo.png

$(VENV)/.has-core: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: $(VENV)/.has-core
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
