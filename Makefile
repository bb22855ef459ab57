PYTHON := .venv/bin/python
LINT := .venv-lint/bin
# Where a user without root got the compiler, and perhaps Python itself.
TOOLS := if [ -e .venv-tools/env ]; then . .venv-tools/env; fi

.PHONY: demo demo-fleet test lint paper bench soak deb test-system test-uhd native clean

demo:
	@scripts/setup demo
	@$(TOOLS); $(PYTHON) scripts/demo.py

# Several sites and their dashboard, until Ctrl-C.
demo-fleet:
	@scripts/setup demo
	@$(TOOLS); $(PYTHON) scripts/demo.py --fleet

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

# Any others by name: make bench BENCH="fleet closed_loop"
BENCH := estimator receiver daemon
bench:
	@scripts/setup test
	@$(if $(filter receiver,$(BENCH)),scripts/setup bench)
	@status=0; for name in $(BENCH); do \
		printf '\n## %s\n\n' $$name; $(PYTHON) -m benchmarks.$$name || status=1; \
	done; exit $$status

soak:
	@$(MAKE) --no-print-directory bench BENCH="kills soak"

# Packages built on Debian 12 serve Debian 13 too. For one architecture: make deb ARCH=arm64
ARCH := amd64 arm64
DIST := dist
deb:
	@scripts/setup deb $(ARCH)
	@for arch in $(ARCH); do \
		/usr/bin/python3 -B deb/build.py --architecture $$arch --output "$(DIST)" || exit; \
	done

test-system:
	tests/system/run

# For one of the two: make test-uhd UHD=trixie
UHD := conda-forge trixie
test-uhd:
	tests/system/uhd $(UHD)

# Rebuilds the C core in place.
native:
	$(PYTHON) setup.py --quiet build_ext --inplace

clean:
	rm -rf build dist *.egg-info edgeplc/_core/*.so .venv .venv-lint .venv-tools

include tests/c/rules.mk
