# The first of these that has a wheel of Ipopt; see docs/tutorials/install.md.
SUPPORTED := import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11; do $$p -c '$(SUPPORTED)' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin

# A strict editable install links files one by one, so it is redone when the list of files changes.
FILES := $(shell find src/lotwise formulations solvers data -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
INSTALLED := .venv/installed-$(FILES)

.PHONY: run test test-sweeps test-all test-odoo test-lowest lint docs bench install

run: install
	$(BIN)/lotwise demo build/demo

test: install
	$(BIN)/pytest -q -n auto --dist worksteal -m "not slow"

# The seeds and the long tests that `test` leaves out.
test-sweeps: install
	LOTWISE_TEST_ALL=1 $(BIN)/pytest -q -n auto --dist worksteal -m slow

test-all: install
	LOTWISE_TEST_ALL=1 $(BIN)/pytest -q -n auto --dist worksteal

# The whole trip against a real Odoo 19 on loopback. It needs Debian, with its postgresql package.
test-odoo: install
	$(BIN)/pytest -q tests/real_odoo/test_round_trip.py

# uv can pick each dependency's lowest declared version, which pip cannot. The tools of `dev` stay at their newest.
test-lowest: install
	$(BIN)/pip install -q uv
	$(BIN)/uv venv -q --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip compile -q --python build/lowest --resolution lowest-direct pyproject.toml -o build/lowest.txt
	$(BIN)/uv pip install -q --python build/lowest -r build/lowest.txt ".[dev]"
	build/lowest/bin/pytest -q -n auto --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p lotwise
	$(BIN)/lint-imports

docs: install
	$(BIN)/mkdocs build -q --strict

# stockpyl pins old documentation tools that its simulator does not need.
bench: install
	$(BIN)/pip install -q "casadi>=3.7" rdata jsonpickle networkx tabulate tqdm
	$(BIN)/pip install -q --no-deps stockpyl
	$(BIN)/python benchmarks/run.py $(ARGS)

install: $(INSTALLED) | build

$(INSTALLED): pyproject.toml $(if $(wildcard build/__editable__*),,build)
	@test -x $(BIN)/pip || $(or $(PYTHON),false) -c '$(SUPPORTED)' || { echo "lotwise needs Python 3.11, 3.12 or 3.13: install one, and if it is not on the path, give make PYTHON=/its/path"; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e ".[dev]" --config-settings editable_mode=strict
	$(BIN)/python -m compileall -q build/__editable__*
	rm -f .venv/installed-*
	touch $@

build:
	mkdir -p build
