PYTHON := .venv/bin/python
LINT := .venv-lint/bin
# Where a user without root got the compiler, and perhaps Python itself.
TOOLS := if [ -e .venv-tools/env ]; then . .venv-tools/env; fi

.PHONY: demo test lint paper bench soak test-system native clean

demo:
	@scripts/setup demo
	@$(TOOLS); $(PYTHON) scripts/demo.py

test:
	@scripts/setup test
	$(PYTHON) -m pytest -n 2 --dist worksteal

lint:
	@scripts/setup lint
	$(LINT)/ruff check .
	$(LINT)/ruff format --check .
	$(LINT)/mypy

paper:
	@scripts/setup demo
	@$(TOOLS); $(PYTHON) -m benchmarks.paper

# Rebuilds the C core in place.
native:
	$(PYTHON) setup.py --quiet build_ext --inplace

clean:
	rm -rf build dist *.egg-info edgeplc/_core/*.so .venv .venv-lint .venv-tools

include tests/c/rules.mk
