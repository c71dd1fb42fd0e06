PYTHON ?= python3
BIN := .venv/bin
LAYERS := core detectors ingest queries sql store

.PHONY: demo test lint lint-python lint-sql tree bench docs pins clean

demo: .venv/.run
	$(BIN)/sleeplake demo demo

test: lint
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= \
		$(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder

lint: .venv/.dev
	@$(MAKE) --no-print-directory --jobs 2 lint-python lint-sql

lint-python: .venv/.dev tree
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=build/tree $(BIN)/lint-imports --no-cache

lint-sql: .venv/.dev
	$(BIN)/sqlfluff lint --disable-progress-bar sql queries

docs: .venv/.run
	$(BIN)/python -m sleeplake.api.reference docs/reference

pins: .venv/.dev
	PYTHONPATH=tests $(BIN)/python -m support.pins
	PYTHONPATH=tests $(BIN)/python -m support.frozen_detectors

# The other tools pin libraries of their own, so they get a separate environment.
bench: build/bench/.installed
	@build/bench/bin/python -m benchmarks $(ONLY) $(if $(DATA),--data "$$DATA")

build/bench/.installed: pyproject.toml
	$(PYTHON) -m venv build/bench
	build/bench/bin/python -m pip install --quiet --editable ".[bench]" || { \
		build/bench/bin/python -m pip install --quiet --editable . && \
		for tool in yasa lunapi; do \
			build/bench/bin/python -m pip install --quiet --editable . $$tool \
				|| echo "$$tool cannot be installed here, and is left out." >&2; \
		done; }
	@touch $@

# mypy, import-linter and editors cannot follow setuptools' package-dir mapping,
# so they are given the installed layout as a tree of links.
tree:
	@mkdir -p build/tree/sleeplake
	@find build/tree/sleeplake -maxdepth 1 -type l ! -exec test -e {} \; -delete
	@for path in app/* $(LAYERS); do \
		link=build/tree/sleeplake/$${path##*/}; \
		[ -e $$link ] || [ $$path = app/__pycache__ ] || ln -s ../../../$$path $$link; \
	done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@ .venv/.run

clean:
	rm -rf build dist *.egg-info
