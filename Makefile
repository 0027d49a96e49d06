# Needs only Python 3.11 or later and make. Everything is installed into .venv, from pinned versions.
PYTHON ?= python3
UV_VERSION := 0.13.15
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python
COMPILE := $(BIN)/uv pip compile --quiet --universal --no-header --no-annotate

.PHONY: demo serve test test-all lint bench quality volumes paper lock

demo: .venv/run.stamp
	$(BIN)/tomolex demo

serve: .venv/run.stamp
	$(BIN)/tomolex serve

test: .venv/test.stamp
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow"

test-all: .venv/test.stamp
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/bench.stamp
	$(BIN)/python -m benchmarks.speed

quality: .venv/run.stamp
	$(BIN)/python -m benchmarks.quality

volumes: .venv/test.stamp .venv/bench.stamp
	$(BIN)/python -m benchmarks.volumes

paper: .venv/run.stamp
	$(BIN)/python -m benchmarks.paper

# Pins again after a change to pyproject.toml.
lock: $(BIN)/uv
	$(COMPILE) pyproject.toml -o requirements/run.txt
	$(COMPILE) -c requirements/run.txt --group test -o requirements/test.txt
	$(COMPILE) -c requirements/run.txt -c requirements/test.txt --group bench -o requirements/bench.txt

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv==$(UV_VERSION)

.venv/run.stamp: pyproject.toml requirements/run.txt | $(BIN)/uv
	$(INSTALL) -r requirements/run.txt -e .
	@touch $@

.venv/%.stamp: requirements/%.txt .venv/run.stamp
	$(INSTALL) -r $<
	@touch $@
