PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test sweep lowest compiled lint bench rigs clean

demo: $(VENV)/has-run ## the daemon, the simulated ball and the dashboard
	@$(BIN)/mpctrack demo

test: compiled
	$(BIN)/pytest -n 3 --dist loadfile -m "not sweep"

sweep: compiled ## the long tests
	$(BIN)/pytest -n 2 -m sweep --timeout 900

lowest: ## the tests, on the lowest version of each dependency
	@mkdir -p build && $(PYTHON) scripts/lowest.py >build/lowest.txt
	$(MAKE) test VENV=.venv-lowest PIP_FLAGS="--constraint build/lowest.txt"

# Compile once, and not in each of the many processes that the tests start.
compiled: $(VENV)/has-test
	@$(BIN)/python -m compileall -q service clients/python plant_sim
	@$(BIN)/python -m mpctrack.control.warm_up
	@$(BIN)/python -c "import mpctrack; mpctrack.Controller(mpctrack.load('ball-nonlinear'))"

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks

# Other people's simulators have needs of their own, so they get their own environment.
rigs:
	$(MAKE) .venv-rigs/bin/pip VENV=.venv-rigs
	.venv-rigs/bin/pip install --quiet --editable . -r benchmarks/rigs/requirements.txt
	.venv-rigs/bin/pip install --quiet --no-deps -r benchmarks/rigs/requirements-bare.txt
	.venv-rigs/bin/python -m benchmarks.rigs
	.venv-rigs/bin/pip install --quiet --no-deps psutil dibs-computing-core==1.0.0 dibs-data==1.0.1
	.venv-rigs/bin/python -m benchmarks.house

clean:
	rm -rf .venv .venv-* build

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mpctrack needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# One stamp for each set of dependencies.
$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV) ..."
	@$(BIN)/pip install --quiet $(PIP_FLAGS) --editable '.$(if $(filter run,$*),,[$*])'
	@touch $@
