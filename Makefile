PYTHON ?= python3
BIN := .venv/bin
# A Python that can import ROOT. Unless one is given, ROOT is installed from PyPI.
ROOT_PYTHON ?= .venv-root/bin/python
ROOT_INSTALLED := $(if $(filter .venv-root/%,$(ROOT_PYTHON)),.venv-root/installed)

.PHONY: demo test test-slow mutation coverage test-lowest docs lint reference benchmark conformance conformance-fixtures

demo: .venv/installed
	$(BIN)/effcorr run configs/net_proton.yaml
	@$(BIN)/python sample_data/show_truth.py results/net_proton.json sample_data/net_proton.truth.json

# Many tests start the command, which would otherwise compile its modules each time if Python may not cache them.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q effcorr
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

# Lists the lines and branches that no test reaches. Compiled kernels and other processes are not traced.
coverage: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal --cov

# Changes one operator or number at a time in the physics, and lists the changes that no test notices.
mutation: .venv/installed-mutation
	$(BIN)/python tests/mutation.py $(MUTATION)

# Old libraries call what their newer dependencies have deprecated, as matplotlib does with pyparsing.
test-lowest: .venv-lowest/installed
	.venv-lowest/bin/pytest -q -n 2 --dist worksteal -W ignore::DeprecationWarning $(TESTS)

# Compares every value of many files with ROOT's own reading, and rewrites the tables in docs/conformance.md.
conformance: .venv/installed-dev $(ROOT_INSTALLED)
	$(BIN)/python -m conformance --root-python $(ROOT_PYTHON) $(SUITES)

conformance-fixtures: .venv/installed-dev $(ROOT_INSTALLED)
	$(BIN)/python -m conformance --root-python $(ROOT_PYTHON) --fixtures $(SUITES)

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Rewrites docs/keys.md and docs/commands.md from the code.
reference: .venv/installed
	$(BIN)/python docs/tools/make_reference.py

# Needs g++ and 18 GB of disk. See docs/performance.md.
benchmark:
	$(PYTHON) benchmarks/speed.py benchmarks/work

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch .venv/installed $@

.venv/installed-mutation: .venv/installed-dev
	$(BIN)/pip install --quiet --editable ".[dev,mutation]"
	touch $@

# Each "name>=version" of pyproject.toml becomes the constraint "name==version".
.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	grep -oE '"[][A-Za-z0-9_-]+>=[0-9.]+' pyproject.toml | sed -E 's/"//; s/\[.*\]//; s/>=/==/' > .venv-lowest/lowest.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/lowest.txt --editable ".[dev]"
	touch $@

.venv-root/installed:
	$(PYTHON) -m venv .venv-root
	.venv-root/bin/pip install --quiet --only-binary :all: root==0.1a12
	touch $@
