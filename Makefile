PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test test-integrations lint bench models twins system-packages

demo: .venv/base
	$(BIN)/harbpd demo

test: system-packages lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal

# Needs micromamba, npm and iproute2. The programs get a network of their own, with loopback alone.
test-integrations: system-packages .venv/test build/home-assistant/done build/node-red/done
	unshare --net --map-root-user sh -c 'PATH="$$PATH:/usr/sbin" ip link set lo up && $(BIN)/pytest tests/integrations/*.py'

build/home-assistant/done:
	micromamba create --yes --quiet --prefix "$(CURDIR)/$(@D)" --channel conda-forge python=3.14 pip
	$(@D)/bin/pip install --quiet homeassistant==2026.12.2
	$(@D)/bin/pip install --quiet --constraint $(@D)/lib/python3.14/site-packages/homeassistant/package_constraints.txt \
		paho-mqtt ifaddr aiohasupervisor cronsim securetar
	@touch $@

build/node-red/done:
	npm install --silent --no-package-lock --prefix $(@D) node-red@4.1
	@touch $@

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

bench: system-packages .venv/test
	$(PIP) acti-motus scikit-digital-health
	$(BIN)/python -m benchmarks

# DATA holds the data sets of configs/models/anywhere.toml. The models for one place start from `anywhere`.
DATA ?= $(HOME)/.cache/harbpd/datasets
FIT = $(BIN)/harbpd-train fit configs/models/$$name.toml --data "$(DATA)" --out

models: .venv/test
	for name in anywhere waist wrist thigh chest; do $(FIT) runtime/harbpd/models/$$name.onnx || exit; done

twins: .venv/test
	mkdir -p "$(DATA)/../twins"
	for name in without_harth without_har70plus; do $(FIT) "$(DATA)/../twins/$$name.onnx" || exit; done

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
