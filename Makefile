PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test sweep compiled lint bench clean

demo: .venv/has-run ## the daemon, the simulated ball and the dashboard
	@$(BIN)/mpctrack demo

test: compiled
	$(BIN)/pytest -n 3 --dist loadfile -m "not sweep"

sweep: compiled ## the long tests
	$(BIN)/pytest -n 2 -m sweep --timeout 900

# Compile once, and not in each of the many processes that the tests start.
compiled: .venv/has-test
	@$(BIN)/python -m compileall -q service clients/python plant_sim
	@$(BIN)/python -m mpctrack.control.warm_up
	@$(BIN)/python -c "import mpctrack; mpctrack.Controller(mpctrack.load('ball-nonlinear'))"

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: .venv/has-bench
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv build

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mpctrack needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# One stamp for each set of dependencies.
.venv/has-%: pyproject.toml | $(BIN)/pip
	@echo "Installing into .venv ..."
	@$(BIN)/pip install --quiet --editable '.$(if $(filter run,$*),,[$*])'
	@touch $@
