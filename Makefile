# Each target makes its own virtual environment on first use. They need only Python 3.11 or later.
PYTHON ?= python3
# Modules are compiled when they are first imported, which is far quicker than having pip compile them all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test benchmarks

demo: .venv-demo/installed
	.venv-demo/bin/dtucker demo

test: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports
	.venv-test/bin/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal --cov --cov-report=
	@# pytest has enforced the floor. This shows the files with the most missed lines, and the total.
	@.venv-test/bin/coverage report | sed -n '1,12p;/^TOTAL/p'

benchmarks: .venv-benchmark/installed
	.venv-benchmark/bin/python -m benchmarks

.venv-test/installed: EXTRAS = [test]
.venv-benchmark/installed: EXTRAS = [benchmark]
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile --disable-pip-version-check --editable ".$(EXTRAS)"
	touch $@
