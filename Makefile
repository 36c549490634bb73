# `make demo` and `make test` each set up .venv first. PYTHON=... chooses its interpreter.
BIN := .venv/bin
READY := .venv/.ready
RANKS ?= $(shell nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
# The pip route's mpirun is in .venv; a conda or Spack one is already on the PATH.
ACTIVE := PATH="$(CURDIR)/$(BIN):$$PATH"

.PHONY: demo setup test verify lint bench

# Open MPI counts physical cores, where nproc counts hardware threads.
demo: $(READY)
	$(ACTIVE) OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe \
		mpirun -n $(RANKS) reliability-fem run studies/flow_cell.toml

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	PYTHON="$(PYTHON)" sh tools/setup.sh
	touch $@

test: $(READY)
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

verify: $(READY)
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m verify -rP

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/python -m pip install -q -c constraints.txt openturns
	$(ACTIVE) python bench/run.py
