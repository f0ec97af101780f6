PYTHON ?= $(shell command -v python3.11 || echo python3)
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint wheel-check docs results

demo: $(VENV)/.product
	$(BIN)/glucoloop demo --out glucoloop-demo --overwrite

test: $(VENV)/.development
	if command -v node >/dev/null && command -v npm >/dev/null; then $(BIN)/glucoloop install oref; fi
	$(BIN)/pytest -n 2

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check:
	PYTHON=$(PYTHON) bash .ci/check-wheel

docs: $(VENV)/.development
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# make results [DATA=FOLDER] [ONLY='page.md script.py'] [RESUME=1]
results: $(VENV)/.development
	$(BIN)/glucoloop install oref
	$(BIN)/python benchmarks/results.py $(ONLY) $(if $(DATA),--data "$(DATA)") $(if $(RESUME),--resume)

$(VENV)/.product: pyproject.toml requirements/constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -c requirements/constraints.txt -e .
	touch $@

$(VENV)/.development: $(VENV)/.product requirements/development.txt requirements/reference.txt
	$(BIN)/pip install --quiet -c requirements/constraints.txt -r requirements/development.txt -e '.[neural]'
	$(BIN)/pip install --quiet --no-deps -r requirements/reference.txt
	touch $@
