PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin

.PHONY: setup demo test lint docs notebooks benchmark install-check

setup: .venv/.installed

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet uv

# uv leaves an editable package uncompiled, which slows each command where Python may not cache it.
.venv/.installed: pyproject.toml constraints.txt | $(UV)
	$(UV) venv --quiet --allow-existing .venv
	$(UV) pip install --quiet --python .venv --compile-bytecode --constraints constraints.txt \
		--editable ".[all]" --group dev
	$(BIN)/python -m compileall -q bayes_emos
	touch $@

demo: setup
	$(BIN)/bayes-emos demo --out demo

test: setup
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check bayes_emos tests benchmarks
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --nitpicky --fail-on-warning docs build/docs
	$(BIN)/pytest docs --numprocesses 2 --dist worksteal

notebooks: setup
	QUICK=1 PATH="$(CURDIR)/$(BIN):$$PATH" pytest --nbmake notebooks

benchmark: setup
	for script in benchmarks/*_speed.py; do $(BIN)/python $$script || exit; done

install-check: setup
	bash .ci/install-check
