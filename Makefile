PYTHON ?= python3
BOARD ?= icebreaker
SETUP ?= examples/gauge.toml
DATA ?= $(or $(TAUSCOPE_DATA),$(wildcard ../shared/data))

BIN := .venv/bin
INSTALLED := .venv/installed
SOURCES := model hdl sim boards host

# Small matrices run slower on several BLAS threads, and the tests use every core already.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test test-slow lint score bitstream bench bench-host bench-fpga clean

demo: $(INSTALLED)
	@mkdir -p build
	$(BIN)/tauscope simulate examples/demo.toml --plot build/demo.png

test: $(INSTALLED)
	$(BIN)/pytest -n auto -m "not slow"

test-slow: $(INSTALLED)
	$(BIN)/pytest -n auto -m slow

# mypy cannot follow setuptools' package-dir, so it reads the same layout made of links.
lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@mkdir -p build/typed/tauscope
	@for name in $(SOURCES); do ln -sfn ../../../$$name build/typed/tauscope/$$name; done
	@ln -sf ../../../package/__init__.py build/typed/tauscope/
	$(BIN)/mypy -p tauscope

# SCORE="--seed 7 --trials 100 --only gauge" repeats or narrows a run.
score: $(INSTALLED)
	PYTHONPATH=bench $(BIN)/python -m score $(if $(DATA),--data $(DATA)) $(SCORE)

bitstream: $(INSTALLED)
	$(BIN)/tauscope build $(SETUP) --board $(BOARD)

# A missed target fails the run, but only after all have been measured.
bench:
	$(MAKE) --keep-going bench-host bench-fpga

bench-host: .venv/installed-bench
	status=0; export TAUSCOPE_DATA=$(DATA); for name in host shots estimator window readings stream live page readers; do \
	    $(BIN)/python bench/$$name.py || status=1; done; exit $$status

bench-fpga: .venv/installed-bench
	status=0; for name in small_board fpga; do \
	    $(BIN)/python bench/$$name.py || status=1; done; exit $$status

clean:
	rm -rf build

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e ".[audio,scopes,fpga,dev]"
	@touch $@

.venv/installed-bench: $(INSTALLED)
	$(BIN)/pip install --quiet -c constraints.txt -e ".[fpga,bench]"
	@touch $@
