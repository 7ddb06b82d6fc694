PYTHON ?= python3
VENV ?= .venv
PIP = $(VENV)/bin/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint benchmark

demo: $(VENV)/.product
	$(VENV)/bin/tsbench run experiments/airline.py

test: $(VENV)/.tools
	$(VENV)/bin/pytest --numprocesses auto --dist loadfile

lint: $(VENV)/.tools
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

benchmark: $(VENV)/.product
	$(VENV)/bin/python benchmarks/run.py

$(VENV)/.product: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	@echo "Installing tsbench into $(VENV)..."
	$(PIP) --editable .
	@touch $@

$(VENV)/.tools: $(VENV)/.product
	$(PIP) --editable ".[test,lint,sktime]"
	@touch $@
