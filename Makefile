# GNU Radio's Python modules come from the system, so the tests use a Python that can see them.
WITH_GNURADIO := $(firstword $(foreach p,python3 /usr/bin/python3,\
	$(shell $(p) -c 'import ensurepip, gnuradio' 2>/dev/null && echo $(p))))
PYTHON ?= $(or $(WITH_GNURADIO),python3)
VENV ?= .venv
BIN := $(VENV)/bin
ifeq ($(PYTHON),$(WITH_GNURADIO))
VENV_FLAGS := --system-site-packages
NUMPY := "numpy==$(shell $(PYTHON) -c 'import numpy; print(numpy.__version__)')"
endif

.PHONY: demo test lint benchmark

demo: $(VENV)/.watch
	$(BIN)/puaclms demo

test: lint
	$(BIN)/pytest -n 2

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(VENV)/.bench
	$(BIN)/python -m tools.benchmark --write

$(BIN)/python:
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)

# A stamp for each extra.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]" $(NUMPY)
	touch $@
