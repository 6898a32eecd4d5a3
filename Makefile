PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs floors wheel benchmark clean

demo: .venv/.installed
	$(BIN)/relopt solve examples/radar.toml

test: .venv/.installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

floors: .venv/.installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/floors
	$(BIN)/uv pip install --quiet --python .venv/floors --resolution lowest-direct --only-binary :all: --no-binary relopt --editable '.[cluster,scip,web]'
	$(BIN)/uv pip install --quiet --python .venv/floors --editable '.[test]'
	.venv/floors/bin/pytest -n auto --maxprocesses 4 --dist worksteal

wheel: .venv/.installed-dev
	rm -rf dist
	$(BIN)/python -m build --outdir dist

benchmark: .venv/.installed
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[peers]'
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv dist site

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "relopt needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: .venv/pyvenv.cfg pyproject.toml constraints.txt
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/.installed-dev: .venv/pyvenv.cfg pyproject.toml constraints.txt
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@ .venv/.installed
