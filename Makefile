PYTHON ?= $(shell command -v python3.11 || echo python3)
BIN := .venv/bin
READY := .venv/.installed

# make demo DATA=folder [PRICES=folder] uses measured homes instead of the synthetic ones.
WITH_DATA := $(if $(DATA),--data "$(DATA)")
WITH_PRICES := $(if $(PRICES),--prices "$(PRICES)")

ENVIRONMENT_TESTS := tests/envs tests/agents/test_wrappers.py tests/home/test_home_hindsight.py tests/aggregator/test_hindsight.py

.PHONY: install demo test test-quick test-lowest test-newest lint docs site benchmark

install: $(READY)

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -c constraints.txt torch
	$(BIN)/python -m pip install -c constraints.txt -e ".[train,jax,multiagent,torchrl,cluster,simbench,minari,tensorboard,dev]"
	touch $@

demo: $(READY)
	$(BIN)/python scripts/demo.py $(WITH_DATA) $(WITH_PRICES)

test: $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/compile_once.py
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test-quick: $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow"

# The lowest versions that pyproject.toml allows, in a folder that goes before .venv's own packages.
.venv/lowest/.installed: pyproject.toml | $(READY)
	rm -rf .venv/lowest
	$(BIN)/python scripts/lowest.py > .venv/lowest.txt
	$(BIN)/python -m pip install -q --target .venv/lowest $$(grep -v stable-baselines3 .venv/lowest.txt)
	$(BIN)/python -m pip install -q --target .venv/lowest --no-deps $$(grep stable-baselines3 .venv/lowest.txt)
	touch $@

test-lowest: .venv/lowest/.installed
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 PYTHONPATH=$(CURDIR)/.venv/lowest NUMBA_CACHE_DIR=.venv/lowest/compiled OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(BIN)/pytest -p xdist -n auto --maxprocesses 4 --dist loadfile $(ENVIRONMENT_TESTS)

# The newest releases of all packages, which may need a later Python than the pinned ones do.
NEWEST_PYTHON ?= $(lastword python3 $(wildcard /usr/bin/python3.1[2-9] $(HOME)/.pyenv/versions/3.1[2-9].*/bin/python))

test-newest:
	test -x .venv/newest/bin/python || $(NEWEST_PYTHON) -m venv .venv/newest
	.venv/newest/bin/python -m pip install -q --upgrade --upgrade-strategy eager -e . pytest pytest-xdist
	NUMBA_CACHE_DIR=.venv/newest/compiled OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		.venv/newest/bin/pytest -n auto --maxprocesses 4 --dist loadfile $(ENVIRONMENT_TESTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/python scripts/update_docs.py

site: $(READY)
	$(BIN)/python scripts/build_site.py

benchmark: $(READY)
	$(BIN)/python scripts/benchmark.py $(WITH_DATA) $(WITH_PRICES) --out results/speed.json
	$(BIN)/python scripts/update_docs.py
