# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
OUT ?= surveyint-demo
RECS ?= ../shared/data/recs_2015.csv.gz

.PHONY: demo test lint docs bench oracle

demo: .venv/.base
	$(BIN)/surveyint demo --out $(OUT)

test: .venv/.test
	$(BIN)/pytest -n auto --maxprocesses 4

lint: .venv/.test .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/mkdocs build --strict

bench: .venv/.bench
	$(BIN)/python benchmarks/compare.py --recs $(RECS)

# Records R's values again. It needs Debian's r-cran-survey, r-cran-mass and r-cran-jsonlite.
oracle: .venv/.base
	folder=$$(mktemp -d) && $(BIN)/python tests/oracle/cases.py $$folder \
		&& Rscript tests/oracle/survey.R $$folder; status=$$?; rm -r $$folder; exit $$status

.venv/.base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.%: .venv/.base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
