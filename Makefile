PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint bench models system-packages

demo: .venv/base
	$(BIN)/harbpd demo

test: system-packages lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

bench: system-packages .venv/test
	$(BIN)/python -m benchmarks

# DATA is the folder that holds the HAPT, SelfBACK and DSADS downloads.
models: .venv/test
	$(if $(DATA),,$(error Give the folder of the data sets: make models DATA=DIR))
	for name in waist wrist thigh chest; do \
		$(BIN)/harbpd-train fit $$name --data "$(DATA)" --out runtime/harbpd/models/$$name.onnx || exit; \
	done

system-packages:
	@sh .ci/system-packages

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

.venv/test: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable '.[test]'
	@touch $@ .venv/base
