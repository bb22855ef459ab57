PYTHON := .venv/bin/python
LINT := .venv-lint/bin

.PHONY: demo test lint native bench clean

test:
	@scripts/setup test
	$(PYTHON) -m pytest -n 2 --dist worksteal

lint:
	@scripts/setup lint
	$(LINT)/ruff check .
	$(LINT)/ruff format --check .
	$(LINT)/mypy

# Rebuilds the C core in place.
native:
	$(PYTHON) setup.py --quiet build_ext --inplace

clean:
	rm -rf build dist *.egg-info edgeplc/_core/*.so .venv .venv-lint

include tests/c/rules.mk
