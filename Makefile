PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --quiet --numprocesses 2 --dist worksteal

.PHONY: demo lint test test-more test-slow test-all test-versions bench gpu-check tables notebooks docs wheel-check clean

# One environment for each set of extras would waste space, so each stamp adds to the same one.
.venv/stamp-%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter core,$*),,[$*])'
	touch $@

.SECONDARY:

demo: .venv/stamp-core
	$(BIN)/python -m tangent_models.demo

lint: .venv/stamp-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

test: lint
	$(PYTEST) -m "not medium and not slow"

test-more: test
	$(PYTEST) -m "medium and not slow"

test-slow: .venv/stamp-test
	$(PYTEST) -m slow --timeout 900

test-all: test-more test-slow

test-versions:
	PYTHON=$(PYTHON) bash .ci/check-versions

bench: .venv/stamp-core
	$(BIN)/python -m benchmarks.speed

# It installs nothing, so that it runs on a machine with no network.
gpu-check:
	$(PYTHON) -m benchmarks.gpu_check

tables: .venv/stamp-core
	$(BIN)/python -m benchmarks.paper_tables

# QUICK=1 runs small simulations and leaves the stored output alone.
notebooks: .venv/stamp-docs
	printf '%s\n' notebooks/*.ipynb | QUICK=$(QUICK) PATH="$(CURDIR)/$(BIN):$$PATH" \
	  xargs -n 1 -P $(if $(QUICK),2,1) $(BIN)/jupyter execute --timeout=1200 $(if $(QUICK),,--inplace)

# The API reference reads the models under the name that they are installed with.
docs: .venv/stamp-docs
	mkdir -p build/api && ln -sfn ../../models build/api/tangent_models
	$(BIN)/mkdocs build --strict

wheel-check:
	PYTHON=$(PYTHON) bash .ci/check-install

clean:
	rm -rf .venv build dist site *.egg-info
