PYTHON ?= $(or $(shell sh .ci/find-python),python3)
BIN := .venv/bin
comma := ,

# uv installs several times faster; pip is the fallback because it knows the user's mirrors.
# Bytecode is compiled now, which halves the start-up of every Airflow process.
define install_project
$(BIN)/uv pip install --quiet --python $(BIN)/python --system-certs --compile-bytecode -c requirements.lock -e '$(1)' \
	|| $(BIN)/python -m pip install --quiet -c requirements.lock -e '$(1)'
endef

.PHONY: install demo test test-system lint bench lock

install: .venv/installed

demo: install
	$(BIN)/bmacop demo

# Two workers fill two cores, and BLAS threads beside them would only spin.
test: .venv/installed-for-tests
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -m 'not system' -n 2 --dist loadfile

test-system: .venv/installed-for-system-tests
	$(BIN)/pytest -m system

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-for-tests
	$(BIN)/python -m benchmarks

lock: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --system-certs --universal --python-version 3.11 --all-extras \
		--no-header --no-annotate pyproject.toml -o requirements.lock

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bmacop needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade uv

.venv/installed: pyproject.toml requirements.lock | $(BIN)/uv
	$(call install_project,.)
	touch $@

.venv/installed-for-tests: .venv/installed
	$(call install_project,.[test])
	touch $@

.venv/installed-for-system-tests: .venv/installed-for-tests
	$(call install_project,.[test$(comma)cluster])
	touch $@
