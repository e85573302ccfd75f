PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test test-all lint docs notebooks bench

demo: .venv/base
	$(BIN)/jaxport demo

quick: .venv/dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m "not slow"

test: .venv/dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m "not extended"

test-all: .venv/dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/dev
	$(BIN)/mkdocs build

notebooks: .venv/dev
	$(BIN)/jupyter nbconvert --execute --inplace --ExecutePreprocessor.record_timing=False --coalesce-streams notebooks/*.ipynb

bench: .venv/bench
	$(BIN)/python -m benchmarks.sizes

.venv/base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/dev .venv/bench: .venv/%: .venv/base
	$(BIN)/pip install --quiet -e ".[$*]"
	touch $@
