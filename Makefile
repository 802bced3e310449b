# Each target sets up what it needs in .venv. It takes Python 3.11 or later and a C++ compiler.
PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

KERNELS := $(shell find kernels -type f)
CXX_FILES := $(filter %.h %.cpp %.cu,$(KERNELS)) tests/emulator/cuda_shim.h
CXX_CHECKS := -std=c++17 -Ikernels -Wall -Wextra -Werror
PYTEST := $(BIN)/pytest -n auto --dist worksteal

.PHONY: demo test test-full lint format bench gpu-model figures

demo: .venv/built
	mkdir -p demo
	$(BIN)/gpu-hdrg run --dim 3 --L 10 20 40 --p 0.11:0.135:0.005 --max-shots 2000 --out demo/z3.h5
	$(BIN)/gpu-hdrg threshold demo/z3.h5
	$(BIN)/gpu-hdrg plot demo/z3.h5 --out demo/z3.png

test: .venv/built .venv/extra-test
	$(PYTEST) -m "not slow"

test-full: .venv/built .venv/extra-test .venv/extra-test-full
	$(PYTEST)

lint: lint-python lint-kernels

lint-python: .venv/libraries .venv/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# One pass sees all programs as a CPU builds them, one as a block does, and one the bindings.
lint-kernels: .venv/libraries .venv/extra-lint
	$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)
	$(BIN)/clang-tidy --quiet kernels/cpu/program.cpp -- $(CXX_CHECKS) -DHDRG_PROGRAM=Mwm -DHDRG_SYMBOL=Mwm_PLAIN
	$(BIN)/clang-tidy --quiet kernels/cpu/module.cpp -- $(CXX_CHECKS) \
	    -isystem "$$($(BIN)/python -m nanobind --include_dir)" \
	    -isystem "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')"

format: .venv/extra-lint
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CXX_FILES)

bench: .venv/built
	$(BIN)/gpu-hdrg bench

gpu-model: .venv/built
	$(BIN)/python -m tests.emulator.model

# `make figures NAMES=z3-rates QUICK=` makes one, with the paper's full statistics.
NAMES ?= $(basename $(notdir $(wildcard runs/*.toml)))
QUICK ?= --quick
figures: .venv/built
	for name in $(NAMES); do $(BIN)/gpu-hdrg figure runs/$$name.toml $(QUICK) --out runs || exit; done

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# Installs the list that pyproject.toml has under the given keys.
install = $(BIN)/python -c 'import tomllib; p = tomllib.load(open("pyproject.toml", "rb")); print(*$(1), sep="\n")' \
    > $@.txt && $(BIN)/pip install --quiet --no-compile -r $@.txt && touch $@

.venv/libraries: pyproject.toml | $(BIN)/pip
	$(call install,p["project"]["dependencies"])

.venv/extra-%: pyproject.toml | .venv/libraries
	$(call install,p["project"]["optional-dependencies"]["$*"])

.venv/built: $(KERNELS) .venv/libraries
	$(BIN)/pip install --quiet --no-deps $(BUILD_FLAGS) --editable .
	touch $@
