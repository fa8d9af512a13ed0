# Each target makes its own virtual environment on first use. They need only Python 3.11 or later.
PYTHON ?= python3
LOWEST = .venv-lowest
DOCS = .venv-docs
TESTS = --numprocesses=auto --maxprocesses=4 --dist=worksteal
# Modules are compiled when they are first imported, which is far quicker than having pip compile them all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test docs test-lowest benchmarks

demo: .venv-demo/installed
	.venv-demo/bin/dtucker demo

test: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports
	@# Each core has a process of tests already, so BLAS's threads would only spin.
	OPENBLAS_NUM_THREADS=1 .venv-test/bin/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal --cov --cov-report=
	@# pytest has enforced the floor. This shows the files with the most missed lines, and the total.
	@.venv-test/bin/coverage report | sed -n '1,12p;/^TOTAL/p'

# The manual as a site. Any warning, such as one of a broken link, is an error.
docs: $(DOCS)/installed
	$(DOCS)/bin/python docs/site/pages.py build/pages
	rm -rf build/site
	$(DOCS)/bin/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs/site --doctree-dir build/doctrees \
		build/pages build/site
	@echo "Open build/site/index.html"

# The tests, or those named in TESTS, at the lowest versions that pyproject.toml allows.
test-lowest: $(LOWEST)/installed
	@# Two versions of Numba would keep replacing each other's kernels in one cache.
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/numba $(LOWEST)/bin/pytest $(TESTS)

benchmarks: .venv-benchmark/installed
	.venv-benchmark/bin/python -m benchmarks

.venv-test/installed: EXTRAS = [test]
.venv-docs/installed: EXTRAS = [docs]
.venv-benchmark/installed: EXTRAS = [benchmark]
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile --disable-pip-version-check --editable ".$(EXTRAS)"
	touch $@

# Each floor is pinned by itself, so one that another package rules out is an error rather than silently raised.
# The tools of the tests stay recent. Use the oldest Python that is supported: old releases lack wheels for new ones.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check uv
	$(@D)/bin/uv pip compile --quiet --python $(@D)/bin/python --resolution lowest-direct --no-deps \
		--extra all --extra pyttb --extra tensorly --output-file $(@D)/floors.txt pyproject.toml
	$(@D)/bin/uv pip install --quiet --python $(@D)/bin/python --constraint $(@D)/floors.txt --editable ".[test]"
	touch $@
