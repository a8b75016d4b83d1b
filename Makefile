PYTHON ?= python3
BIN := .venv/bin
# Emulations need root only where user namespaces are forbidden.
AS_ROOT = $(shell unshare --map-root-user --net true 2>/dev/null || [ "$$(id -u)" = 0 ] || echo sudo -E)

.PHONY: demo install test lint benchmark soak

demo: install
	$(AS_ROOT) $(BIN)/slnc demo

install:
	@scripts/system-packages $(PYTHON) $(PURPOSE)
	@$(MAKE) --no-print-directory -s .venv/installed

test: PURPOSE = test
test: install
	$(AS_ROOT) $(BIN)/pytest

# mypy does not follow the mapping from folders to packages, so it gets a folder of links.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/types/slnc
	ln -sf -t build/types/slnc ../../../controller ../../../node_agent ../../../topologies
	cd build/types && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p slnc

benchmark: PURPOSE = benchmark
benchmark: install
	$(AS_ROOT) $(BIN)/python -m benchmarks

soak: install
	$(AS_ROOT) $(BIN)/python -m benchmarks.soak

.venv/installed: pyproject.toml $(wildcard node_agent/native/*)
	@echo "Installing slnc into .venv" >&2
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
