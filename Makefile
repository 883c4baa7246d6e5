# PYTHON names the interpreter; by default it is the first usable one that has GNU Radio, or else
# the first usable one. GNURADIO=no keeps GNU Radio, and the numpy that it needs, out.
PYTHON ?= $(firstword $(call pythons,$(USABLE); $(SEES_GNURADIO)) $(call pythons,$(USABLE)) python3)
GNURADIO ?= yes
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n 2 --dist worksteal

CANDIDATES := python3 /usr/bin/python3 python3.14 python3.13 python3.12 python3.11
USABLE := import ensurepip, sys; assert sys.version_info >= (3, 11)
SEES_GNURADIO := assert "$(GNURADIO)" != "no"; from gnuradio import gr
runs = $(shell $(1) -c '$(2)' >/dev/null 2>&1 && echo $(1))
pythons = $(foreach python,$(CANDIDATES),$(call runs,$(python),$(1)))

.PHONY: demo test test-exhaustive lint compile benchmark

demo: $(VENV)/.watch
	$(BIN)/puaclms demo

test: lint compile
	$(PYTEST) -m "not exhaustive"

# The tests that `make test` leaves out. MARKED=gnuradio keeps only those with that marker too.
test-exhaustive: compile
	$(PYTEST) -m "exhaustive$(if $(MARKED), and $(MARKED))"

# Each sample type on a core of its own. Otherwise both of pytest's workers compile both.
compile: $(VENV)/.test
	printf '%s\n' complex64 float32 | xargs -P 2 -n 1 $(BIN)/python -c \
		'import sys, stream_puaclms as s; [s.Canceller(n, dtype=sys.argv[1]) for n in (32, 512)]'

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --cache-dir $(VENV)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(VENV)/.bench
	$(BIN)/python -m tools.benchmark --write

# GNU Radio's Python modules come from the system. pip is the last thing that venv installs.
$(BIN)/pip:
	$(if $(call runs,$(PYTHON),$(USABLE)),,$(error $(PYTHON) is not Python 3.11 or later with \
		its venv module (on Debian, python3-venv); install that, or name one with PYTHON=))
	$(PYTHON) -m venv $(if $(call runs,$(PYTHON),$(SEES_GNURADIO)),--system-site-packages) $(VENV)

# A stamp for each extra. GNU Radio works only with the numpy that it was built for.
$(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[$*]" $(shell $(BIN)/python -c \
		'from gnuradio import gr; import numpy; print("numpy==" + numpy.__version__)' 2>/dev/null)
	touch $@
