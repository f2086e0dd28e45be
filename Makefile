# Every target does its own set-up, in a virtual environment under .venv.
PYTHON ?= python3
TESTS ?= $(shell grep ^tests/ .ci/versions-tests.txt)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable

.PHONY: demo test test-newest test-oldest chaos lint bench kafka image test-image

demo: .venv/installed  ## ARGS=--once exits instead of serving
	$(BIN)/streamrisk demo $(ARGS)

test: .venv/installed-dev  ## ARGS goes to pytest
	$(BIN)/python -m pytest --numprocesses 3 --dist worksteal $(ARGS)

test-newest test-oldest:  ## on the newest or oldest versions allowed; TESTS=tests runs them all
	@PYTHON=$(PYTHON) .ci/versions $(@:test-%=%) $(TESTS) $(ARGS)

chaos: .venv/installed-dev  ## the fault tests, with 50 kills on each database
	$(BIN)/python -m pytest tests/faults --kills 50 $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev  ## over an hour; ARGS=--help
	$(BIN)/python -m benchmarks $(ARGS)

kafka:  ## Apache Kafka on 127.0.0.1:9092, with Java and Maven and without Docker
	$(PYTHON) -m tests.servers.kafka $(ARGS)

image:  ## localhost/streamrisk, with buildah and mmdebstrap and without Docker
	deploy/build-image $(ARGS)

test-image: .venv/installed-dev  ## every command, in the image that `make image` built
	$(BIN)/python -m pytest tests/deploy/check_image.py $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing streamrisk and its dependencies into .venv"
	$(INSTALL) .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing streamrisk and its development tools into .venv"
	$(INSTALL) '.[dev]'
	@touch $@ .venv/installed
