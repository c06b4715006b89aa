PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := pytest -n auto --maxprocesses 4 --dist loadfile -rs
SOLVERS := tests/operators tests/linalg tests/methods tests/solve tests/eigen tests/poisson tests/bounds
ON_NEWEST := $(SOLVERS) tests/data/test_mesh_files.py tests/data/test_mesh_formats.py tests/estimators tests/test_examples.py tests/test_promises.py

.PHONY: demo test test-all test-gpu test-newest test-lowest check paper docs

demo: $(VENV)/.package
	@echo "plapjax's safeguarded SCF, on two moons at p = 1.2:"
	@$(BIN)/plapjax cluster demo:two_moons --p 1.2 --out out/demo --overwrite
	@echo; echo "The paper's plain SCF, on the same problem:"
	@$(BIN)/plapjax cluster demo:two_moons --paper --out out/demo/paper --overwrite
	@echo; echo "The two runs agree, on the eigenvalue and on the cut."
	@echo "docs/comparison.md has harder problems, on which the paper's SCF does not converge."

test: $(VENV)/.dev
	$(BIN)/$(PYTEST) -m "not slow"

test-all: $(VENV)/.dev
	$(BIN)/$(PYTEST)

# It installs no build of JAX for an accelerator, since which one depends on the machine.
test-gpu: $(VENV)/.dev
	@$(BIN)/python .ci/accelerator.py
	XLA_PYTHON_CLIENT_PREALLOCATE=false $(BIN)/$(PYTEST) $(SOLVERS)
	$(BIN)/python experiments/benchmark.py --out out/benchmark --only device_speed

# The newest Python that is installed gets newer releases of JAX than an old one does.
test-newest:
	@newest=$$($(PYTHON) .ci/newest_python.py); \
	if [ -z "$$newest" ]; then echo "There is no newer Python than $$($(PYTHON) -V), so it alone is tested."; exit 0; fi; \
	set -ex; \
	$$newest -m venv $(VENV)/newest; \
	$(VENV)/newest/bin/pip install --quiet --no-compile --upgrade --upgrade-strategy eager --editable ".[dev]"; \
	$(VENV)/newest/bin/$(PYTEST) -m "not slow or newest" $(ON_NEWEST)

# The runtime dependencies at their lower bounds, and the test tools at their newest.
test-lowest:
	$(PYTHON) -m venv --clear $(VENV)/lowest
	$(PYTHON) .ci/lower_bounds.py > $(VENV)/lowest/bounds.txt
	$(VENV)/lowest/bin/pip install --quiet --constraint $(VENV)/lowest/bounds.txt --editable ".[dev]"
	$(VENV)/lowest/bin/$(PYTEST)

check: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

paper: $(VENV)/.package
	$(BIN)/python experiments/paper.py --out out/paper --workers 2

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --fail-on-warning --quiet --conf-dir docs . out/site

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	touch $@ $(VENV)/.package

$(VENV)/.docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/.package
