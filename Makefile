# Every target makes the virtual environment that it needs. docs/development.md has the details.
PYTHON ?= python3
VENV ?= .venv
PYTEST_ARGS ?=

BIN := $(abspath $(VENV))/bin
SOURCES := pyproject.toml CMakeLists.txt \
  $(sort $(shell find $(wildcard cmake cpp cuda python) -type f ! -name '*.pyc' ! -name '*.so'))
export PATH := $(BIN):$(PATH)
export PIP_DISABLE_PIP_VERSION_CHECK := 1
# Otherwise another copy of wambte could stand in for the one that was just built.
unexport PYTHONPATH

.PHONY: demo test lint install dependencies packages clean always
.DELETE_ON_ERROR:

demo: install
	$(BIN)/wambte demo -o demo --overwrite

test: $(VENV)/needs-test install
	$(BIN)/python -m pytest $(PYTEST_ARGS)

lint: $(VENV)/needs-lint $(VENV)/needs-test
	bash .ci/lint

install: $(VENV)/installed

dependencies: $(VENV)/needs-lint $(VENV)/needs-test

packages:
	PYTHON=$(PYTHON) bash .ci/packages

clean:
	rm -rf $(VENV) build dist demo

$(VENV)/needs-tools: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python .ci/requirements.py tools > $@.txt
	$(BIN)/pip install --quiet -r $@.txt
	touch $@

$(VENV)/needs-build: $(VENV)/needs-tools
	$(BIN)/python .ci/requirements.py > $@.txt
	$(BIN)/pip install --quiet -r $@.txt
	touch $@

$(VENV)/needs-test $(VENV)/needs-lint: $(VENV)/needs-%: $(VENV)/needs-build
	$(BIN)/python .ci/requirements.py $* > $@.txt
	$(BIN)/pip install --quiet -r $@.txt
	touch $@

# Dates alone would miss a file that was removed, and a change of the build options.
$(VENV)/sources: always | $(VENV)/needs-build
	@echo "$(SOURCES) $$CMAKE_ARGS" > $@.new; cmp -s $@.new $@ || cp $@.new $@

# The build folder is kept, so only what changed is compiled again.
$(VENV)/installed: $(SOURCES) $(VENV)/sources $(VENV)/needs-build
	$(BIN)/pip install --no-deps --no-build-isolation --config-settings=build-dir=$(VENV)/build .
	touch $@
