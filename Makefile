# Each target makes its own virtual environment, and remakes it when pyproject.toml changes.
PYTHON ?= python3

.PHONY: demo test lint bench soak cluster emulate-arm emulate-avr clean

demo: .venv-demo/ready
	.venv-demo/bin/bms-prog demo $(ARGS)

test: .venv-test/ready
	.venv-test/bin/python -m pytest -n auto --dist worksteal $(ARGS)

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy

bench: .venv-bench/ready .venv-peers/ready
	.venv-bench/bin/python -m tests.benchmarks --peers .venv-peers/bin/python $(ARGS)

soak: .venv-test/ready
	.venv-test/bin/python -m tests.soak $(ARGS)

cluster: .venv-test/ready
	.venv-test/bin/python -m tests.cluster $(ARGS)

emulate-arm: .venv-test/ready
	.venv-test/bin/python -m tests.emulation.arm $(ARGS)

emulate-avr: .venv-test/ready
	.venv-test/bin/python -m tests.emulation.avr

clean:
	rm -rf build .venv-* .mypy_cache .pytest_cache .ruff_cache .hypothesis dist

.venv-demo/ready: PACKAGES = --editable .
.venv-test/ready: PACKAGES = --editable '.[test,lint]'
# The peers live apart, because numba starts more slowly wherever their SciPy is installed.
.venv-bench/ready: PACKAGES = --editable . playwright pytest
.venv-peers/ready: PACKAGES = filterpy progpy surpyval

.venv-%/ready: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.12 ...")'
	@echo "Installing into $(@D) ..."
	@$(PYTHON) -m venv $(@D)
	@$(@D)/bin/python -m pip install --quiet --disable-pip-version-check $(PACKAGES)
	@touch $@
