PYTHON ?= python3
NEWEST_PYTHON ?= python3.14
BIN := .venv/bin
# CI installs the very versions that were tested. Some have no wheel for older systems, so elsewhere pip chooses.
INSTALL := $(BIN)/python -m pip install --quiet $(if $(CI),--constraint constraints.txt)

.PHONY: train test test-slow test-versions docs format

train: .venv/installed
	$(BIN)/python scripts/train.py $(if $(filter --config% --resume%,$(ARGS)),,--config ppo.yaml) $(ARGS)

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal -m "not slow" $(ARGS)

test-slow: .venv/installed-dev
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal -m slow $(ARGS)

# A smoke test at both ends of what pyproject.toml allows. It downloads torch twice, so `make test` leaves it out.
test-versions: .venv/installed-dev
	$(INSTALL) uv
	$(call smoke_test,lowest,$(BIN)/python,lowest-direct)
	$(call smoke_test,newest,$(NEWEST_PYTHON),highest)

define smoke_test
$(BIN)/uv venv --quiet --clear --python $(2) .venv/$(1)
$(BIN)/uv pip install --quiet --python .venv/$(1) --resolution $(3) --editable '.[solar]'
$(BIN)/uv pip install --quiet --python .venv/$(1) pytest
NUMBA_CACHE_DIR=.venv/$(1)/kernels .venv/$(1)/bin/pytest --quiet $(SMOKE_TESTS)
NUMBA_CACHE_DIR=.venv/$(1)/kernels .venv/$(1)/bin/aoi-gym train --config ppo-quick.yaml --out .venv/$(1)/run
endef
SMOKE_TESTS := tests/release tests/agents/study/test_provenance.py tests/gym/scoring/test_calling.py
# These compare trained weights with stored ones, and torch's samplers draw other numbers in other versions.
SMOKE_TESTS += -k "not resumes_to_the_weights and not trains_its_other_seeds"

docs: .venv/installed-dev
	$(BIN)/mkdocs build

format: .venv/installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("aoi-gym needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# Byte-compiling would be half of the time, and a run imports few of those files.
.venv/installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) --no-compile --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/installed
