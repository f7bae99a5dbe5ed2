PYTHON ?= python3
BIN := .venv/bin
# These files record what .venv holds: the book's needs, or those and the test tools.
BOOK_READY := .venv/.book-installed
READY := .venv/.installed
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadscope --no-loadscope-reorder
PIP := $(BIN)/python -m pip install --disable-pip-version-check
COMPILE := $(BIN)/uv pip compile --quiet --no-annotate --python-version 3.11.0
LOCK := $(COMPILE) pyproject.toml --group build --universal --custom-compile-command "make lock"

# Without its cache of bytecode, each notebook and each worker would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: book lab test test-quick bench bench-record calibrate notebooks lint install install-book lock check-pins

book: $(BOOK_READY)
	@$(BIN)/subdiffusion book

lab: $(BOOK_READY)
	$(PIP) --quiet --constraint requirements.txt jupyterlab
	$(BIN)/jupyter lab index.ipynb $(LAB_FLAGS)

test: $(READY)
	$(PYTEST) --nbval

test-quick: $(READY)
	$(PYTEST) --quiet -m "not slow" tests src

bench: $(READY)
	$(BIN)/python benchmarks/run.py

bench-record: $(READY)
	$(BIN)/python benchmarks/run.py --record book/timings.md

calibrate: $(READY)
	$(BIN)/python calibration/study.py --record book/calibration_table.md

notebooks: $(BOOK_READY)
	$(BIN)/python -c "from subdiffusion.book.builder import build; print(build(store=True))"
	$(BIN)/python book/readme_figure.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: $(READY)

install-book: $(BOOK_READY)

# Pins that still fit are kept. For the newest versions: make lock LOCK_FLAGS=--upgrade
lock: $(BIN)/uv
	$(LOCK) --extra book --extra lab --extra test $(LOCK_FLAGS) --output-file requirements.txt
	$(LOCK) --extra book --constraints requirements.txt --output-file requirements-book.txt

# On the oldest Python the pins must have wheels, and agree with each other and pyproject.toml.
check-pins: $(BIN)/uv
	@for platform in linux macos windows; do \
	    $(COMPILE) requirements.txt requirements-book.txt pyproject.toml --all-extras \
	        --group build --only-binary :all: --python-platform $$platform \
	        --output-file .venv/resolved.txt --no-header || exit 1; \
	    if cut -d ' ' -f 1 requirements.txt | grep -vxFf - .venv/resolved.txt; then \
	        echo "These are not pinned; run make lock" >&2; exit 1; \
	    fi; \
	    echo "The pins resolve for Python 3.11.0 on $$platform"; \
	done

define environment
@$(PYTHON) -c "import sys; (3, 11) <= sys.version_info < (3, 15) or sys.exit('The pins need Python 3.11 to 3.14; name one with make PYTHON=...')"
test -x $(BIN)/pip || $(PYTHON) -m venv .venv
endef

define install-pins
$(environment)
$(PIP) --requirement $<
$(PIP) --quiet --no-deps --no-build-isolation --editable .
endef

$(BOOK_READY): requirements-book.txt pyproject.toml
	$(install-pins)
	@touch $@

$(READY): requirements.txt pyproject.toml
	$(install-pins)
	@touch $@ $(BOOK_READY)

# Only uv is installed, so that pins which no longer install can still be renewed.
$(BIN)/uv:
	$(environment)
	$(PIP) --quiet --constraint requirements.txt uv
