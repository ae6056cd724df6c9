PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint types benchmarks

demo: .venv/installed
	$(BIN)/plantc estimate examples/demo/study.toml --out plantc-out/demo

test: .venv/installed-dev
	$(BIN)/pytest -n auto

lint: .venv/installed-dev types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache

# particles declares an older NumPy than it needs, so its dependencies are listed here.
benchmarks: .venv/installed-dev
	$(BIN)/pip install --quiet jax numba joblib scikit-learn
	$(BIN)/pip install --quiet --no-deps particles
	$(BIN)/python benchmarks/run.py

# mypy finds the namespace package only through a folder named plantc.
types:
	t=$$(mktemp -d) && ln -s "$(CURDIR)" $$t/plantc && cd $$t && \
	"$(CURDIR)/$(BIN)/mypy" --config-file plantc/pyproject.toml --cache-dir "$(CURDIR)/.mypy_cache" \
	  -p plantc.models -p plantc.observability -p plantc.pipeline; s=$$?; rm -r $$t; exit $$s

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
