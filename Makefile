PYTHON ?= python3
BIN := .venv/bin

# A strict editable install links files one by one, so it is redone when the list of files changes.
FILES := $(shell find src/lotwise formulations solvers data -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
INSTALLED := .venv/installed-$(FILES)

.PHONY: run test test-all lint bench install

run: install
	$(BIN)/lotwise compare data/examples/two-echelon.toml

test: install
	$(BIN)/pytest -q -n auto

test-all: install
	LOTWISE_TEST_ALL=1 $(BIN)/pytest -q -n auto

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p lotwise

# stockpyl pins old documentation tools that its simulator does not need.
bench: install
	$(BIN)/pip install -q "casadi>=3.7" jsonpickle networkx tabulate tqdm
	$(BIN)/pip install -q --no-deps stockpyl
	$(BIN)/python benchmarks/run.py $(ARGS)

install: $(INSTALLED) | build

$(INSTALLED): pyproject.toml $(if $(wildcard build/__editable__*),,build)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e ".[dev]" --config-settings editable_mode=strict
	rm -f .venv/installed-*
	touch $@

build:
	mkdir -p build
