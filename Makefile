# Each target does its own set-up, in .venv.
PYTHON ?= python3
BIN := .venv/bin
NATIVE := pyproject.toml CMakeLists.txt $(wildcard kernels/*/*)
# Asked for by name, the package that is installed serves, and nothing is compiled again.
EXTRAS := $(BIN)/python -m pip install --quiet

.PHONY: demo test test-slow lint bench-setup figures docs notebooks cross

demo: .venv/installed
	$(BIN)/tvrestore demo

test: .venv/installed-test
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

test-slow: .venv/installed-test
	$(BIN)/python -m pip install --quiet magicgui napari PySide6-Essentials
	$(BIN)/python -m pytest --numprocesses=2 --dist=worksteal -m "slow and not gpu"

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/installed
	$(EXTRAS) 'tvrestore[docs]'
	$(BIN)/python -m sphinx --fail-on-warning docs build/site

notebooks: .venv/installed-test
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python notebooks/store.py

# It runs what it builds if Debian's qemu-user and wine are installed.
cross: .venv/installed
	$(BIN)/python -m pip install --quiet ziglang
	$(BIN)/python tests/cross/check.py

bench-setup: .venv/installed
	$(EXTRAS) 'tvrestore[bench,dask]'

# As in `make figures DATA=folder`; ONLY="blind calls" names some of the benchmarks.
figures: bench-setup
	$(BIN)/python benchmarks/figures.py $(ONLY) $(if $(DATA),--data "$(DATA)")

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-test: .venv/installed
	$(EXTRAS) 'tvrestore[test,nvrtc]'
	touch $@
