# Every target installs what it needs into .venv. It takes Python 3.11+, make and a C compiler.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
KERNELS := $(wildcard fhmmsep_ext/*.pyx fhmmsep_ext/*.px[di] fhmmsep_ext/*/*.[ch])
CHECKED := build/checked
# cython-lint looks for pycodestyle on the PATH.
export PATH := $(PATH):$(CURDIR)/$(BIN)

.PHONY: demo test lint sanitize test-arm picture dist clean

demo: .venv/installed ## make a sound scene and a household, separate both, print how close it came
	$(BIN)/fhmmsep demo

test: .venv/installed .venv/tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: .venv/installed .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint fhmmsep_ext
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The tests with bounds checks and AddressSanitizer (gcc on Linux), in a copy of the tree.
# The C++ library is preloaded too, or the sanitizer aborts at the first C++ exception.
sanitize: .venv/installed .venv/tools
	rm -rf $(CHECKED) && mkdir -p $(CHECKED)
	cp -R fhmmsep fhmmsep_ext tests examples benchmarks docs setup.py pyproject.toml README.md LICENSE $(CHECKED)
	cd $(CHECKED) && FHMMSEP_BOUNDS_CHECKS=1 FHMMSEP_SANITIZE=1 ../../$(BIN)/python setup.py -q build_ext --inplace --force
	cd $(CHECKED) && PYTHONPATH="$$PWD" PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) libstdc++.so.6" \
		../../$(BIN)/python -m pytest --capture=sys $(ARGS)

test-arm: .venv/installed .venv/tools ## the kernels' tests on an emulated ARM; see the script
	PYTHON=$(CURDIR)/$(BIN)/python tests/kernels/on_arm.sh $(ARGS)

picture: .venv/installed ## remake docs/demo.png
	$(BIN)/python docs/make_picture.py

dist: .venv/tools ## the sdist, and a wheel built from it
	$(BIN)/python -m build

clean:
	rm -rf .venv build dist *.egg-info fhmmsep_ext/_*.c fhmmsep_ext/*.so

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fhmmsep needs Python 3.11+: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	@echo "Installing into .venv and compiling the kernels; this takes a few minutes the first time."
	$(PIP) --editable .
	@$(BIN)/python -m compileall -q fhmmsep
	@touch $@

.venv/tools: pyproject.toml | $(BIN)/python
	$(PIP) --upgrade 'pip>=25.1'
	$(PIP) --group dev
	@touch $@
