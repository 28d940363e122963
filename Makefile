# Needs only Python 3.11 or later. Everything is installed into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST_FLAGS ?=
LOWEST := $(VENV)/lowest
# A whole run, and the tests that lean on one library's version.
LOWEST_TESTS ?= tests/cluster/test_cache.py tests/cluster/test_scripts.py tests/workflow/test_without_flock.py \
	tests/store/test_round_trip.py::test_a_subset_written_by_xarray_is_valid_input $(REPORT_TEST)
REPORT_TEST := tests/cluster/test_pool.py::test_segmentation_leaves_a_performance_report

.PHONY: demo test lowest lint install requirements clean

demo: $(VENV)/.installed  ## Run the workflow on a simulated cohort
	test -e demo/config.yaml || $(BIN)/gflflow simulate --out demo
	$(BIN)/gflflow run --config demo/config.yaml

test: $(VENV)/.installed-test  ## Run the tests; those that need a missing program are skipped
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup $(PYTEST_FLAGS)

lowest: $(VENV)/.installed-test  ## Test the lowest versions that pyproject.toml allows
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct -r pyproject.toml
	$(BIN)/uv pip install --quiet --python $(LOWEST) -e . hypothesis pytest pytest-xdist
	$(LOWEST)/bin/python -m pytest --numprocesses 2 $(PYTEST_FLAGS) $(LOWEST_TESTS)
	@# dask sets no cap on bokeh, so its floor must also work with a new one.
	$(BIN)/uv pip install --quiet --python $(LOWEST) --upgrade-package bokeh bokeh
	$(LOWEST)/bin/python -m pytest $(REPORT_TEST)

lint: $(VENV)/.installed-test  ## Check style, types and the workflow
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m snakemake --lint

install: $(VENV)/.installed  ## Only set up the environment

requirements: $(VENV)/.installed-test  ## Pin the newest versions that pyproject.toml allows
	$(BIN)/uv pip compile pyproject.toml --upgrade --universal --python-version 3.11 \
		--no-annotate --custom-compile-command "make requirements" --output-file requirements.txt

clean:  ## Remove the environment and the demo
	rm -rf $(VENV) demo

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("gflflow needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.installed: pyproject.toml requirements.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c requirements.txt -e .
	$(BIN)/python -m compileall -q gflflow
	touch $@

$(VENV)/.installed-test: pyproject.toml requirements.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c requirements.txt -e '.[test]'
	$(BIN)/python -m compileall -q gflflow
	touch $@ $(VENV)/.installed
