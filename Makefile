PYTHON ?= python3
BIN := .venv/bin
DEMO_ARGS ?= --out demo-result
# Many tests wait for a daemon, so three workers suit even two cores.
PYTEST_ARGS ?= -n 3 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-all lint bench system-packages more-system-packages

demo: .venv/logger-installed
	$(BIN)/pemsim demo $(DEMO_ARGS)

# The tests start pemsd hundreds of times. Where Python may write no bytecode, each start would compile it again.
test: system-packages .venv/tools-installed
	$(BIN)/python -m compileall -q daemon sim
	$(BIN)/pytest -m alone
	$(BIN)/pytest -m 'not alone and not system' $(PYTEST_ARGS)

test-all: more-system-packages test
	$(BIN)/pytest -m system $(PYTEST_ARGS)

lint: .venv/tools-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: system-packages .venv/tools-installed
	$(BIN)/python -m tests.benchmarks.speed $(BENCH_ARGS)

system-packages:
	@tests/install-packages mosquitto chromium poppler-utils systemd udev git

# These are gpsd, qemu and a Linux kernel, which a newcomer may not want on their machine.
more-system-packages: system-packages
	@tests/install-packages gpsd gpsd-clients \
		$(if $(filter x86_64,$(shell uname -m)),qemu-system-x86 tiny-initramfs linux-image-amd64 busybox-static)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pemsd needs Python 3.11 or later.")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || tests/install-packages python3-venv
	$(PYTHON) -m venv .venv

.venv/logger-installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing pemsd into .venv. This takes a minute."
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable .
	@touch $@

.venv/tools-installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing pemsd and its test tools into .venv. This takes a minute or two."
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev,mf4,workbooks]'
	@touch $@ .venv/logger-installed
