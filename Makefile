PYTHON ?= python3
VENV ?= .venv
SEEDS ?= 0:100
PIP = $(VENV)/bin/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo tools test quick generated lint benchmark reference

demo: $(VENV)/.product
	$(VENV)/bin/tsbench run experiments/airline.py

tools: $(VENV)/.tools

test: $(VENV)/.tools
	$(VENV)/bin/pytest --numprocesses auto --dist loadfile

quick: $(VENV)/.tools
	$(VENV)/bin/pytest --numprocesses auto --dist loadfile -m "not slow and not cluster"

generated: $(VENV)/.tools
	PYTHONPATH=tests $(VENV)/bin/python -m generated $(SEEDS) $(PROPERTIES)

lint: $(VENV)/.tools
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy --platform linux
	$(VENV)/bin/mypy --platform darwin --cache-dir .mypy_cache/darwin
	$(VENV)/bin/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(VENV)/bin/lint-imports

benchmark: $(VENV)/.product
	$(VENV)/bin/python benchmarks/run.py

reference: $(VENV)/.product
	$(VENV)/bin/python docs/make_reference.py

$(VENV)/.product: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	@echo "Installing tsbench into $(VENV)..."
	$(PIP) --editable .
	@touch $@

$(VENV)/.tools: $(VENV)/.product
	$(PIP) --editable ".[test,lint,sktime]"
	@touch $@
