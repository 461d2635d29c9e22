PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
TOOLS ?= build/tools

.PHONY: demo test test-containers lint-infra firmware bench faults fuzz screenshot lint install lock

demo: $(INSTALLED)
	@exec $(BIN)/pitlamp demo $(ARGS)

test: $(INSTALLED)
	$(BIN)/pytest $(ARGS)

test-containers: $(INSTALLED) $(TOOLS)/.installed
	PATH="$(abspath $(TOOLS))/bin:$$PATH" $(BIN)/pytest --timeout=1800 tests/deploy/slow_*.py $(ARGS)

firmware:
	$(MAKE) -C firmware

bench: $(INSTALLED)
	$(BIN)/python -m tests.benchmarks $(ARGS)

# atheris stays out of the lock and the environment, as few need it and it may have to be built.
fuzz: $(INSTALLED) build/atheris
	PYTHONPATH=build/atheris $(BIN)/python -m tests.fuzz $(ARGS)

build/atheris: | $(INSTALLED)
	$(BIN)/pip install --quiet --disable-pip-version-check --target $@ 'atheris>=3,<4'

faults: $(INSTALLED)
	$(BIN)/python -m tests.faults.campaign $(ARGS)

screenshot: $(INSTALLED)
	$(BIN)/python -m tests.screenshot

lint: $(INSTALLED) lint-infra
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lint-infra: $(TOOLS)/.installed
	$(TOOLS)/bin/hadolint --config infra/hadolint.yaml infra/*.Dockerfile
	$(TOOLS)/bin/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml
	$(TOOLS)/bin/shellcheck infra/setup infra/with-net-admin

$(TOOLS)/.installed: infra/tools.txt | $(INSTALLED)
	$(PYTHON) -m venv --without-pip $(TOOLS)
	$(BIN)/python -m pip --python $(TOOLS)/bin/python install --quiet --no-compile -r $<
	@touch $@

install: $(INSTALLED)

# Debian ships venv without ensurepip; the system's pip can then fill the environment.
$(INSTALLED): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "Pitlamp needs Python 3.11 or later: try make PYTHON=python3.11"; exit 1; }
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV) >/dev/null \
		|| { $(PYTHON) -m venv --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install pip; } \
		|| { echo "This Python has neither ensurepip nor pip: install python3-venv"; exit 1; }
	@echo "Installing into $(VENV); the first time takes a minute or two"
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps -r requirements.lock
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	@touch $@

lock:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--all-extras --group dev pyproject.toml -o requirements.lock
