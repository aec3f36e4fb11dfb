# make run    open napari on the sample        make test   run the tests
# make setup  install everything, and build    make lint   run the static checks
# ARGS goes to activeedge or pytest; QT=pyqt6 chooses the binding of a new environment.
# make run installs only what it needs; EXTRAS=formats,network,packages adds optional parts.

PYTHON ?= python3
VENV ?= .venv
# An environment keeps its binding, because a second one can break the first.
QT ?= $(or $(shell cat $(VENV)/binding 2>/dev/null),qt)
EXTRAS ?=
# An index that has PyTorch's CPU builds, if pip's own has none; pytorch.org names one.
TORCH_INDEX ?=
BIN := $(VENV)/bin
KERNELS := $(shell find napari_activeedge -name '*.pyx' -o -name '*.pxd' -o -name '*.h')

.PHONY: setup run test lint system-packages kernels

setup: system-packages kernels

# After a full set-up, only the kernels that have changed are compiled again.
run: $(if $(wildcard $(VENV)/installed),kernels)
	@sh scripts/system_packages.sh --without-xvfb
	@$(or $(wildcard $(BIN)/python),$(PYTHON)) scripts/run.py --venv $(VENV) --qt $(QT) \
	--extras '$(EXTRAS)' --torch-index '$(TORCH_INDEX)' $(ARGS)

test: setup $(VENV)/validator/installed
	@$(BIN)/python -m compileall -q napari_activeedge  # for the tests that start a new process
	sh scripts/with_display.sh $(BIN)/python -m pytest $(or $(ARGS),-n 2 --dist loadgroup)

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" $(BIN)/cython-lint $(filter-out %.h,$(KERNELS))
	$(BIN)/lint-imports
	$(BIN)/npe2 validate napari_activeedge/napari.yaml
	$(BIN)/mypy

system-packages:
	@sh scripts/system_packages.sh

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	"Python 3.11 or later is needed. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	@$(BIN)/python scripts/cpu_torch.py $(TORCH_INDEX)
	$(BIN)/python -m pip install --disable-pip-version-check \
	-e '.[$(QT),formats,network,packages,test,dev]'
	@echo $(QT) >$(VENV)/binding
	@touch $@ $(VENV)/built

# The OME-Zarr validator needs an older pydantic than napari gets, so it has its own environment.
$(VENV)/validator/installed: | $(BIN)/pip
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check 'ome-zarr-models>=1.7,<2'
	@touch $@

# Installing compiles the kernels too. A second make sees that, where this one would not.
kernels: $(VENV)/installed
	@$(MAKE) --silent $(VENV)/built

$(VENV)/built: setup.py $(KERNELS)
	$(BIN)/python setup.py build_ext --inplace
	@touch $@
