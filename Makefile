# Each target does its own set-up, in .venv.
PYTHON ?= python3
BIN := .venv/bin
NATIVE := pyproject.toml CMakeLists.txt $(wildcard kernels/*/*)
# Asked for by name, the package that is installed serves, and nothing is compiled again.
EXTRAS := $(BIN)/python -m pip install --quiet

.PHONY: demo test test-slow lint bench-setup figures docs notebooks cross fit gpu gpu-wheels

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

# It runs in PYTHON, which must have CuPy. STAGES="tests peers" names some; REHEARSE=1 needs no GPU.
gpu:
	$(PYTHON) -m benchmarks.gpu.job $(STAGES) $(if $(OUT),--out "$(OUT)") $(if $(REHEARSE),--rehearse)

# What `make gpu` needs beside CuPy, SciPy, scikit-image and pytest. PYTHON is of the GPU machine's version.
CUDA ?= 13
gpu-wheels:
	rm -rf gpu-wheels
	TVRESTORE_PORTABLE=ON $(PYTHON) -m pip wheel --quiet --no-deps --wheel-dir gpu-wheels . \
	  click msgspec psutil tqdm pytest-xdist execnet sporco future filetype cucim-cu$(CUDA)
	@ls gpu-wheels/tvrestore-*-cp3*.whl || { echo "The CPU kernels did not build."; exit 1; }

# Rewrites tvrestore/fitted/photographs.npz, in about an hour and a half on two cores.
fit: .venv/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.fitting.fit --data "$(DATA)" $(if $(EVERY),--every $(EVERY))

bench-setup: .venv/installed
	$(EXTRAS) 'tvrestore[bench,dask]'

# As in `make figures DATA=folder`; ONLY="blind calls" names some of the benchmarks, and REPORT that of `make gpu`.
figures: bench-setup
	$(BIN)/python -m benchmarks.figures $(ONLY) $(if $(DATA),--data "$(DATA)") $(if $(REPORT),--report "$(REPORT)")

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-test: .venv/installed
	$(EXTRAS) 'tvrestore[test,nvrtc]'
	touch $@
