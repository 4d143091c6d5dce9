PYTHON ?= python3
BIN := .venv/bin
# CI installs the very versions that were tested. Some have no wheel for older systems, so elsewhere pip chooses.
INSTALL := $(BIN)/python -m pip install --quiet $(if $(CI),--constraint constraints.txt)

.PHONY: train test docs format

train: .venv/installed
	$(BIN)/python scripts/train.py $(if $(filter --config% --resume%,$(ARGS)),,--config ppo.yaml) $(ARGS)

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

docs: .venv/installed-dev
	$(BIN)/mkdocs build

format: .venv/installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("aoi-gym needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/installed
