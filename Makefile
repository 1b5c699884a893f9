PYTHON ?= $(shell command -v python3.11 || echo python3)
BIN := .venv/bin
READY := .venv/.installed

# make demo DATA=folder [PRICES=folder] runs the measured tasks instead.
WITH_DATA := $(if $(DATA),--data "$(DATA)")
WITH_PRICES := $(if $(PRICES),--prices "$(PRICES)")

.PHONY: install demo test lint docs benchmark

install: $(READY)

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -c constraints.txt torch
	$(BIN)/python -m pip install -c constraints.txt -e ".[train,multiagent,cluster,simbench,dev]"
	touch $@

demo: $(READY)
	$(BIN)/python scripts/demo.py $(WITH_DATA) $(WITH_PRICES)

test: $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/python scripts/update_docs.py

benchmark: $(READY)
	$(BIN)/python scripts/benchmark.py $(WITH_DATA) $(WITH_PRICES)
