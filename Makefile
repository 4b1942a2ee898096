# Every target sets up what it needs in .venv, given Python 3.11 or later and a C compiler.
# ARGS goes to the program that a target runs: make test ARGS="tests/report -x"

PYTHON ?= python3
VENV := .venv
PY := $(CURDIR)/$(VENV)/bin/python
PIP_INSTALL := -m pip install --quiet --disable-pip-version-check
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1
PYTEST := -m pytest -n 2 $(ARGS)
KERNELS := $(wildcard survformula/_ext/*.pyx survformula/_ext/*.px[di])

# Prints one list of requirements from pyproject.toml, so that installing it recompiles nothing.
listed = "$(PY)" -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))$(1), sep="\n")'

.PHONY: help demo test lint test-bounds test-pandas2 test-pandas3 test-oldest
.PHONY: bench validate docs dist clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z].*## / {printf "%-26s %s\n", $$1, $$2}' Makefile

demo: $(VENV)/.built ## Fit a model to the PBC data, print its summary and save its plots
	"$(PY)" examples/demo.py $(ARGS)

test: $(VENV)/.built $(VENV)/.extra-test ## Run the tests
	$(ONE_THREAD) "$(PY)" $(PYTEST)

lint: $(VENV)/.built $(VENV)/.extra-lint ## Check style, formatting and types
	"$(PY)" -m ruff check .
	"$(PY)" -m ruff format --check .
	"$(PY)" -m mypy

test-bounds: $(VENV)/.built $(VENV)/.extra-test $(VENV)/.build-tools ## Test a copy built with bounds checks
	rm -rf build/bounds && mkdir -p build/bounds
	tar -cf - --exclude='*.so' --exclude=__pycache__ --exclude=_build \
		$(filter-out build dist %.egg-info,$(wildcard *)) | tar -xf - -C build/bounds
	cd build/bounds && SURVFORMULA_BOUNDSCHECK=1 "$(PY)" setup.py --quiet build_ext --inplace
	cd build/bounds && PYTHONPATH="$$PWD" $(ONE_THREAD) "$(PY)" $(PYTEST)

test-pandas2 test-pandas3: test-pandas%: $(VENV)/.built $(VENV)/.extra-test ## Test with that major version of pandas
	test -d $(VENV)/pandas$* || \
		"$(PY)" $(PIP_INSTALL) --no-deps --target $(VENV)/pandas$* "pandas==$*.*" pytz tzdata
	export PYTHONPATH="$(CURDIR)/$(VENV)/pandas$*" && \
		"$(PY)" -c 'import pandas; assert pandas.__version__.startswith("$*.")' && \
		$(ONE_THREAD) "$(PY)" $(PYTEST)

# Old releases call parts of their own dependencies that have since been deprecated.
test-oldest: $(VENV)/.built $(VENV)/oldest/.installed ## Test with the oldest dependencies allowed (Python 3.11 or 3.12)
	PYTHONPATH="$(CURDIR)" $(ONE_THREAD) $(VENV)/oldest/bin/python $(PYTEST) -W ignore::DeprecationWarning

bench: $(VENV)/.built ## Time the models
	"$(PY)" -m benchmarks $(ARGS)

validate: $(VENV)/.built ## Measure bias and coverage by simulation
	$(ONE_THREAD) "$(PY)" -m validation $(ARGS); status=$$?; \
		"$(PY)" -m validation --render-only && exit $$status

docs: $(VENV)/.built $(VENV)/.extra-docs ## Build the manual in docs/_build/html
	"$(PY)" -m sphinx -E -W --keep-going -b html docs docs/_build/html $(ARGS)

dist: $(VENV)/.build-tools ## Build the sdist in dist/, and the wheel from it
	rm -rf dist
	"$(PY)" -m build --quiet

clean: ## Remove what was built, but keep the packages installed in .venv
	rm -rf build dist docs/_build docs/generated demo-output *.egg-info $(VENV)/.built
	rm -rf .hypothesis .mypy_cache .pytest_cache .ruff_cache survformula/_ext/*.so
	find . -name '.venv*' -prune -o -name __pycache__ -prune -exec rm -rf {} +

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("survformula needs Python 3.11 or later. Name one: make PYTHON=python3.12 $(MAKECMDGOALS)")'
	$(PYTHON) -m venv $(VENV)
	touch $@

$(VENV)/.built: $(VENV)/.created pyproject.toml setup.py $(KERNELS)
	@echo "Installing the dependencies and compiling the kernels; this can take a few minutes."
	"$(PY)" $(PIP_INSTALL) --editable .
	touch $@

$(VENV)/.extra-%: $(VENV)/.created pyproject.toml
	@$(call listed,["project"]["optional-dependencies"]["$*"]) > $@.txt
	"$(PY)" $(PIP_INSTALL) -r $@.txt
	touch $@

$(VENV)/.build-tools: $(VENV)/.created pyproject.toml
	@$(call listed,["build-system"]["requires"]) > $@.txt
	"$(PY)" $(PIP_INSTALL) -r $@.txt "build>=1.4"
	touch $@

$(VENV)/oldest/.installed: $(VENV)/.created pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	@$(call listed,["project"]["dependencies"]) | sed 's/>=\([0-9.]*\)/==\1.*/' > $@.txt
	@$(call listed,["project"]["optional-dependencies"]["test"]) >> $@.txt
	@echo 'pyarrow<21  # Recent releases refuse NumPy 1.' >> $@.txt
	$(@D)/bin/python $(PIP_INSTALL) -r $@.txt
	touch $@

# The set-up steps share one environment.
.NOTPARALLEL:
