# Needs only Python 3.11 or later and make. Everything is installed into .venv, from pinned versions.
PYTHON ?= python3
UV_VERSION := 0.13.15
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python
COMPILE := $(BIN)/uv pip compile --quiet --universal --no-header --no-annotate
# Two processes fill two cores, so threads within each would only compete.
PYTEST := NUMBA_NUM_THREADS=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: demo serve kernels test test-slow test-all lint bench quality volumes paper lock

demo: .venv/run.stamp
	$(BIN)/tomolex demo

serve: .venv/run.stamp
	$(BIN)/tomolex serve

# Once, or each process of the tests' services would compile them for itself.
kernels: .venv/test.stamp
	$(BIN)/python -c "from worker.warm_up import warm_up; list(warm_up())"

test: kernels
	$(PYTEST) -m "not slow"

test-slow: kernels
	$(PYTEST) -m slow

test-all: kernels
	$(PYTEST)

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
