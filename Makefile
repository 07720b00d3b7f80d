PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-interop lint docs notebooks bench fit clean

demo: $(VENV)/has-demo
	$(BIN)/python -m benchmarks.demo demo.png

test: $(VENV)/has-test $(VENV)/has-nvrtc
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

# In an environment of its own, since it takes an older Numba. It also requires ffmpeg, dciodvfy,
# dcm2niix and a display. Set DISPLAY_RUNNER=xvfb-run for a virtual one.
test-interop:
	$(MAKE) VENV=$(VENV)-interop $(VENV)-interop/has-interop
	$(DISPLAY_RUNNER) $(VENV)-interop/bin/python -m pytest -n auto --maxprocesses 4 --dist worksteal \
		--disable-plugin-autoload -p xdist --interop tests/interop tests/backends/test_parity.py tests/backends/test_numba.py \
		-m "not gpu" -k "not emulated"

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/has-docs
	$(BIN)/python -m docs.draw
	$(BIN)/sphinx-build --quiet --fresh-env --nitpicky --fail-on-warning docs build/docs

notebooks: $(VENV)/has-notebooks
	$(BIN)/jupyter-execute notebooks/*.ipynb

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.speed

# ONLY=estimate or ONLY=refinement leaves the other weights as they are.
fit: $(VENV)/has-fit
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.fit $(if $(ONLY),--only $(ONLY))

clean:
	rm -rf $(VENV) $(VENV)-interop build dist docs/pictures benchmark.png demo.png noisy.png

$(VENV)/ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# Installs one of the dependency groups in pyproject.toml.
$(VENV)/has-%: $(VENV)/ready
	$(BIN)/python -m pip install --quiet --group $*
	touch $@
