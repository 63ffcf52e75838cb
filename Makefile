# `make demo` and `make test` install what they need into a virtual environment of their own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: demo test test-oldest docs lint clean

demo: $(VENV)/.has-images
	$(BIN)/python -m gsmodel.demo

# Two workers with one BLAS thread each: more threads would only fight over the cores.
test: $(VENV)/.has-test
	$(ONE_THREAD) $(BIN)/python -m pytest -n 2 -q $(TESTS)

# The same tests on the oldest versions that pyproject.toml admits; these need Python 3.11.
test-oldest: | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check -q uv
	$(BIN)/uv venv -q --clear --python $(BIN)/python $(VENV)/oldest
	$(BIN)/uv pip install -q --python $(VENV)/oldest --resolution lowest-direct -e ".[test]"
	$(ONE_THREAD) $(VENV)/oldest/bin/python -m pytest -n 2 -q $(TESTS)

docs: $(VENV)/.has-docs
	$(BIN)/python -m sphinx -W --keep-going -q -c docs . docs/_build/html

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) docs/_build gsmodel-demo.png

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "gsmodel needs Python 3.11 or newer. Name one: make PYTHON=python3.12 demo" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra, renewed when the dependencies change.
$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check -q -e ".[$*]"
	@touch $@
