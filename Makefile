# Every target sets up .venv first. Override PYTHON, MOTOR or OUT on the command line.
PYTHON ?= python3
MOTOR ?= paper
OUT ?= out
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile
export OPENBLAS_NUM_THREADS := 1
# The test tools are byte-compiled on first use, which is far quicker than all of them at install.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: design test test-heavy test-oldest lint regress app

design: .venv/.installed
	$(BIN)/isc-opt design "$(MOTOR)" --out "$(OUT)"

test: .venv/.installed-dev
	$(PYTEST) -m "not heavy"

test-heavy: .venv/.installed-dev
	$(PYTEST) -m heavy

# The oldest versions that pyproject.toml allows, in a throw-away environment.
test-oldest: .venv/.installed-dev
	set -e; oldest=$$(mktemp -d); trap 'rm -rf "$$oldest"' EXIT; \
	$(BIN)/uv venv --quiet --python $(BIN)/python "$$oldest"; \
	$(BIN)/uv pip install --quiet --python "$$oldest" --resolution lowest-direct \
		--editable ".[cluster,mdf,tdms,xlsx]" "hypothesis>=6.100" "pytest>=8" "pytest-xdist>=3.5"; \
	"$$oldest/bin/python" -m pytest -q --disable-warnings -p no:cacheprovider $$(grep -v '^#' tests/oldest.txt)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

regress: .venv/.installed
	$(BIN)/isc-opt regress

app: .venv/.installed
	$(BIN)/isc-opt app

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "isc-opt needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[dev]"
	touch $@ .venv/.installed
