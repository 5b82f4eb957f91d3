PYTHON ?= python3
BIN := .venv/bin

PINNED := -c "$(CURDIR)/constraints.txt"
EXTRAS := ".[dev,docs,bench,mpi]"

# Without cached bytecode, each of the many processes that the tests start spends seconds on its imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint docs bench installed newest pin

demo: .venv/.base
	$(BIN)/python examples/demo.py
	$(BIN)/python examples/convergence.py

test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/sphinx-build -q -W --keep-going docs build/docs

bench: .venv/.dev
	$(BIN)/python benchmarks/run.py

# The README's install line, with a new environment's own pip, on a copy that has no stale build folder.
installed:
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && mkdir "$$folder/source" && \
	cp -R README.md pyproject.toml setup.cfg proxqn operators "$$folder/source" && $(PYTHON) -m venv "$$folder/venv" && \
	cd "$$folder/source" && ../venv/bin/pip install -q --no-compile $(PINNED) . && \
	cd .. && venv/bin/python -P "$(CURDIR)/tests/project/installed.py"

# The package's own bounds are open, so this is what a user may get tomorrow.
newest:
	$(PYTHON) -m venv --clear build/newest
	build/newest/bin/pip install -q --no-compile -e $(EXTRAS)
	OPENBLAS_NUM_THREADS=1 build/newest/bin/python -m pytest -q -n 2 --dist worksteal

pin: newest
	build/newest/bin/pip freeze --exclude-editable > constraints.txt

.venv/.base: setup.cfg constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --no-compile $(PINNED) -e .
	touch $@

.venv/.dev: setup.cfg constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --no-compile $(PINNED) -e $(EXTRAS)
	touch $@ .venv/.base
