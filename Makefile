# Each target sets up .venv by itself. It needs Python 3.11 or later, and make.
PYTHON ?= python3
BIN := .venv/bin

# The viewer tests need a screen; without one they get a virtual one, if it is installed.
SCREEN := $(if $(DISPLAY),,$(if $(shell command -v xvfb-run),xvfb-run -a -s "-screen 0 1400x900x24"))

# Each worker of the tests gets one thread, and reuses the memory that it has freed.
TUNING := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MALLOC_MMAP_THRESHOLD_=268435456 MALLOC_TRIM_THRESHOLD_=536870912

PYTEST := $(TUNING) $(SCREEN) $(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

.PHONY: demo test validate lint docs benchmark

demo: .venv/installed
	$(BIN)/mne-beamplus demo --out mne-beamplus-demo --overwrite

test: .venv/installed-dev
	$(PYTEST) -m "not slow"

# The slow tests, and those on real recordings if MNE_BEAMPLUS_DATA names their folder.
validate: .venv/installed-dev
	$(PYTEST) -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/manual

benchmark: .venv/installed
	$(BIN)/python benchmarks/speed.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	@echo "Installing mne-beamplus with MNE, NumPy, SciPy and what they need into .venv (about 850 MB, once)"
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
