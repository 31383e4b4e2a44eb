PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# `gpu` and `test-offline` install nothing: they take .venv if there is one, or this interpreter.
EXISTING ?= $(or $(wildcard $(BIN)/python),$(PYTHON))

.PHONY: demo test test-offline lint docs bench headline gpu launches

demo: $(VENV)/.core
	$(BIN)/jaxmo study experiments/demo.toml --out out/demo
	$(BIN)/jaxmo report out/demo

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 --dist loadgroup $(ARGS)

test-offline:
	$(EXISTING) -m pytest -n 8 --dist loadgroup --skip-missing $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/python docs/reference.py
	$(BIN)/zensical build --strict

bench: $(VENV)/.bench
	$(BIN)/python -m experiments.benchmarks

headline: $(VENV)/.headline
	$(BIN)/python -m experiments.benchmarks.headline

gpu:
	$(EXISTING) -m experiments.gpu $(ARGS)

launches: $(VENV)-cuda/.cuda
	$(VENV)-cuda/bin/python -m experiments.benchmarks.launches

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,lint]"
	touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[docs]"
	touch $@

$(VENV)/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[bench]"
	touch $@

$(VENV)/.headline: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e . genoxide pymoo
	touch $@

$(VENV)-cuda/.cuda: pyproject.toml
	$(PYTHON) -m venv $(VENV)-cuda
	$(VENV)-cuda/bin/python -m pip install -q -e ".[cuda]"
	touch $@
