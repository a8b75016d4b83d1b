PYTHON ?= python3
BIN := .venv/bin
# Emulations need root only where user namespaces are forbidden. Ubuntu 24.04 allows the namespace and
# forbids a link in it, so the probe makes one.
PROBE = PATH="$$PATH:/usr/sbin:/sbin" unshare --map-root-user --net ip link add name one type veth peer name other
# sudo resets PATH, and Ubuntu's sudo-rs ignores -E, so variables are passed by name. Root has its own runtime folder.
PASSED = $(filter-out SLNC_RUNTIME_DIR,$(sort $(filter PATH CI PYTHONPATH PYTEST_ADDOPTS SLNC_%,$(.VARIABLES))))
SUDO = sudo env $(foreach name,$(PASSED),$(name)="$$$(name)")
AS_ROOT = $(if $(shell [ "$$(id -u)" = 0 ] || $(PROBE) 2>/dev/null || echo needed),$(SUDO))
REALLY_AS_ROOT = $(if $(shell [ "$$(id -u)" = 0 ] || echo needed),$(SUDO))
# In CI the cluster's tests may not skip. Where they need sudo they run apart, so the others stay unprivileged.
CLUSTER_SUDO = $(if $(CI),$(REALLY_AS_ROOT))

.PHONY: demo cluster-demo install test quick lint mutants benchmark figures soak

demo: install
	$(AS_ROOT) $(BIN)/slnc demo

cluster-demo: PURPOSE = cluster
cluster-demo: install
	$(REALLY_AS_ROOT) $(BIN)/python examples/cluster_demo.py

install:
	@scripts/system-packages $(PYTHON) $(PURPOSE)
	@$(MAKE) --no-print-directory -s .venv/installed

test: PURPOSE = test
mutants: PURPOSE = test cluster browser
test: install
	$(BIN)/pytest -m "not mininet" --numprocesses auto --cov --cov-report=
	$(BIN)/python tests/project/branch_coverage.py
	$(AS_ROOT) $(BIN)/pytest -m mininet --numprocesses 3 --dist loadfile $(if $(CLUSTER_SUDO),--ignore tests/backends/mininet/cluster)
	$(if $(CLUSTER_SUDO),$(CLUSTER_SUDO) $(BIN)/pytest -m mininet tests/backends/mininet/cluster)

quick: lint
	$(BIN)/pytest -m "not mininet" --numprocesses auto --quiet

# mypy and import-linter do not follow the mapping from folders to packages, so they get a folder of links.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@mkdir -p build/linked/slnc
	@ln -sf -t build/linked/slnc $(addprefix ../../../,algebra controller node_agent topologies)
	cd build/linked && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p slnc
	cd build/linked && ../../$(BIN)/lint-imports --no-logo ../../pyproject.toml

mutants: install
	$(REALLY_AS_ROOT) $(BIN)/python tests/mutants/plant.py

benchmark: PURPOSE = benchmark browser
benchmark: install
	$(AS_ROOT) $(BIN)/python -m benchmarks

figures: PURPOSE = test browser
figures: install
	$(AS_ROOT) $(BIN)/python scripts/figures.py

soak: install
	$(AS_ROOT) $(BIN)/python -m benchmarks.soak

.venv/installed: pyproject.toml $(wildcard algebra/native/* node_agent/linux/native/*)
	@echo "Installing slnc and its libraries into .venv: about two minutes and 1.2 GB, once" >&2
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
