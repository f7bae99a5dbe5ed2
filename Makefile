PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: book test bench bench-record notebooks lint install

book: $(READY)
	@$(BIN)/subdiffusion book

test: $(READY)
	$(BIN)/pytest --nbval --numprocesses auto --maxprocesses 4 --dist loadscope --no-loadscope-reorder

bench: $(READY)
	$(BIN)/python benchmarks/run.py

bench-record: $(READY)
	$(BIN)/python benchmarks/run.py --record book/timings.md

notebooks: $(READY)
	$(BIN)/python -c "from subdiffusion.book import build; print(build(store=True))"
	$(BIN)/python book/readme_figure.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: $(READY)

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('Python 3.11 or newer is needed; name one with make PYTHON=...')"
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --disable-pip-version-check --requirement requirements.txt
	$(BIN)/python -m pip install --disable-pip-version-check --quiet --no-deps --no-build-isolation --editable .
	@touch $@
