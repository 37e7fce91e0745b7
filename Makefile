# Each target makes its own environment in .venv. Needs Python 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo compile test lint clean

install: .venv/all.stamp

demo: .venv/all.stamp
	$(BIN)/pulsetrace demo $(ARGS)

compile: .venv/dev.stamp
	$(BIN)/python -m compileall -q streaming service clients
	$(BIN)/pulsetrace compile

# BLAS threads would only spin on the core of the other test process.
test: compile
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf .venv dist node_modules

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Pulsetrace needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/%.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
