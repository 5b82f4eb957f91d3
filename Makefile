PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs installed

demo: .venv/.base
	$(BIN)/python examples/demo.py

test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/sphinx-build -q -W --keep-going docs build/docs

# The README's install line, with a new environment's own pip, on a copy that has no stale build folder.
installed:
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && mkdir "$$folder/source" && \
	cp -R README.md pyproject.toml setup.cfg proxqn operators "$$folder/source" && $(PYTHON) -m venv "$$folder/venv" && \
	cd "$$folder/source" && ../venv/bin/pip install -q --no-compile . && \
	cd .. && venv/bin/python -P "$(CURDIR)/tests/project/readme.py"

.venv/.base: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --no-compile -e .
	touch $@

.venv/.dev: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --no-compile -e ".[dev,docs,bench,mpi]"
	touch $@ .venv/.base
