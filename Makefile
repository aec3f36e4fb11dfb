# make run    open napari on the sample        make test   run the tests
# make setup  only install and build           make lint   run the static checks
# ARGS goes to activeedge or pytest; QT=pyqt6 chooses the binding of a new environment.

PYTHON ?= python3
VENV ?= .venv
QT ?= qt
# An index that has PyTorch's CPU builds, if pip's own has none; pytorch.org names one.
TORCH_INDEX ?=
BIN := $(VENV)/bin
KERNELS := $(shell find napari_activeedge -name '*.pyx' -o -name '*.pxd' -o -name '*.h')
NO_DISPLAY := 3

.PHONY: setup run test lint system-packages kernels

setup: system-packages kernels

run: setup
	@$(BIN)/activeedge gui $(ARGS); status=$$?; \
	if [ $$status -ne $(NO_DISPLAY) ] || $(if $(ARGS),true,false); then exit $$status; fi; \
	echo "Running the same loop on the synthetic sample, with simulated answers."; \
	$(BIN)/activeedge simulate

test: setup $(VENV)/validator/installed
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
	@command -v nvidia-smi >/dev/null || $(BIN)/python -m pip install --disable-pip-version-check \
	$(if $(TORCH_INDEX),--extra-index-url $(TORCH_INDEX)) 'torch==2.13.0+cpu' || \
	echo "Found no CPU build of PyTorch (see TORCH_INDEX), so the default one is installed."
	$(BIN)/python -m pip install --disable-pip-version-check \
	-e '.[$(QT),formats,network,packages,test,dev]'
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
