# Each target sets up what it needs in .venv. It takes Python 3.11 or later and a C++ compiler.
PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

KERNELS := $(shell find kernels -type f)
CXX_FILES := $(filter %.h %.cpp %.cu,$(KERNELS)) tests/emulator/cuda_shim.h
CXX_CHECKS := -std=c++17 -Ikernels -Wall -Wextra -Werror
# The tests fill every core already, and further threads would halve the speed of their fits.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal
# The major version of CUDA that this machine's GPU takes, or nothing if it has none.
CUDA := $(shell nvidia-smi 2> /dev/null | sed -n 's/.*CUDA.*Version: \([0-9]*\).*/\1/p')
ON_CARD := .venv/gpu/bin/python -m pytest --need-card
SANITIZER ?= compute-sanitizer
REAL_CUPYS := $(if $(filter Linux,$(shell uname)),$(addprefix .venv/cupy-,oldest strict newest))

.PHONY: install demo test test-full test-gpu sanitize-gpu test-lowest lint lint-python lint-kernels format docs bench figures

demo: install
	mkdir -p demo
	$(BIN)/gpu-hdrg find-threshold --dim 3 --precision 0.002 --out demo/z3.h5
	$(BIN)/gpu-hdrg plot demo/z3.h5 --out demo/z3.png

# The kernels compile while the libraries download.
install: | $(BIN)/pip
	@$(MAKE) --silent -j 2 .venv/built .venv/libraries

test: install .venv/extra-test
	$(PYTEST) -m "not slow"
	@if [ -n "$(CUDA)" ]; then $(MAKE) test-gpu; fi

test-full: install .venv/extra-test .venv/extra-test-full .venv/cuda-12 $(REAL_CUPYS)
	$(PYTEST)
	@$(MAKE) test-lowest
	@if [ -n "$(CUDA)" ]; then $(MAKE) test-gpu; fi

test-gpu: .venv/gpu/built
	$(ON_CARD)

# Its racecheck would report the shared cells that threads read while others swap them, on purpose.
sanitize-gpu: test-gpu
	$(SANITIZER) --error-exitcode 1 --tool memcheck $(ON_CARD)
	$(SANITIZER) --error-exitcode 1 --tool synccheck $(ON_CARD)

test-lowest: .venv/lowest/built
	.venv/lowest/bin/pytest -n auto --dist worksteal -m "not slow"
	.venv/lowest/bin/pytest tests/sweep/test_kills.py -k dask

lint: lint-python lint-kernels

lint-python: .venv/libraries .venv/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# clang-tidy sees a template only where it is used, and these builds use every one between them.
# Its path analysis is slow, so that runs on the first alone: mwm as a block of threads.
TIDY_CPU := Mwm WeightedMwm Bp BpLsd LocalBp ListBp PlaquetteBp AbcbEnhanced BravyiHaah Diamonds Percolate Distances Draw History Walk LogicalGap
lint-kernels: .venv/libraries .venv/extra-lint
	@$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)
	$(BIN)/clang-tidy --quiet kernels/cuda/entry.cu -- -x c++ $(CXX_CHECKS) \
	    -include tests/emulator/cuda_shim.h -DHDRG_ENTRY=entry -DHDRG_PLANNER=planner \
	    -DHDRG_PROGRAM=Mwm -DHDRG_GRAPH=Lattice
	printf '%s\n' $(TIDY_CPU) | xargs -P 2 -I {} $(BIN)/clang-tidy --quiet '--checks=-clang-analyzer-*' \
	    kernels/cpu/program.cpp -- $(CXX_CHECKS) -DHDRG_PROGRAM={} -DHDRG_SYMBOL=program
	$(BIN)/clang-tidy --quiet '--checks=-clang-analyzer-*' kernels/cpu/module.cpp -- $(CXX_CHECKS) \
	    -isystem "$$($(BIN)/python -m nanobind --include_dir)" \
	    -isystem "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')"

format: .venv/extra-lint
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CXX_FILES)

# Any warning, such as a broken link, is an error.
docs: install .venv/extra-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site
	cp build/site/README.html build/site/index.html

bench: install
	$(BIN)/gpu-hdrg bench

# `make figures NAMES=z3-rates QUICK=` makes one, with its run file's full statistics.
NAMES ?= $(basename $(notdir $(wildcard runs/*/*.toml)))
QUICK ?= --quick
figures: install
	for file in $(NAMES:%=runs/*/%.toml); do \
	    $(BIN)/gpu-hdrg figure $$file $(QUICK) --out $$(dirname $$file) || exit; done

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# Prints, or installs, the list that pyproject.toml has under the given keys.
list = $(BIN)/python -c 'import tomllib; p = tomllib.load(open("pyproject.toml", "rb")); print(*$(1), sep="\n")'
install_list = $(call list,$(1)) > $@.txt && $(BIN)/pip install --quiet --no-compile -r $@.txt && touch $@

.venv/libraries: pyproject.toml | $(BIN)/pip
	$(call install_list,p["project"]["dependencies"])

.venv/extra-%: pyproject.toml | .venv/libraries
	$(call install_list,p["project"]["optional-dependencies"]["$*"])

# Apart from the rest, or the bindings would load it in place of version 13.
.venv/cuda-12: | $(BIN)/pip
	$(BIN)/pip install --quiet --target $@ "nvidia-cuda-nvrtc-cu12>=12.9; sys_platform == 'linux'"

# Real CuPy compiles without a GPU. `strict` has the last NVRTC that refuses a repeated option.
CUPY_oldest := cupy-cuda12x==14.0.0 nvidia-cuda-nvrtc-cu12==12.0.76
CUPY_strict := cupy-cuda12x "nvidia-cuda-nvrtc-cu12==12.8.*"
CUPY_newest := cupy-cuda13x "nvidia-cuda-nvrtc==13.*"
.venv/cupy-%: | $(BIN)/pip
	$(PYTHON) -m venv --without-pip $@
	$(BIN)/pip --python $@/bin/python install --quiet --no-compile $(CUPY_$*) || (rm -r $@; false)

# Every dependency, those of the build too, at the lowest version that pyproject.toml allows.
.venv/lowest/libraries: pyproject.toml | $(BIN)/pip
	$(PYTHON) -m venv --clear .venv/lowest
	$(call list,p["build-system"]["requires"] + p["project"]["dependencies"] + p["project"]["optional-dependencies"]["dask"] + p["project"]["optional-dependencies"]["stim"]) \
	    | sed 's/>=/==/' > $@.txt
	$(call list,p["project"]["optional-dependencies"]["test"]) >> $@.txt
	.venv/lowest/bin/pip install --quiet --no-compile -r $@.txt cmake ninja
	touch $@

.venv/lowest/built: $(KERNELS) .venv/lowest/libraries
	.venv/lowest/bin/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

# Apart from the rest, whose NVRTC and bindings may be of another CUDA than the card's.
.venv/gpu/built: $(KERNELS) pyproject.toml | $(BIN)/pip
	@test -n "$(CUDA)" || { echo "nvidia-smi finds no GPU. Give CUDA=12 or CUDA=13."; false; }
	$(PYTHON) -m venv .venv/gpu
	$(call list,p["project"]["optional-dependencies"]["test"]) | grep -v cuda > $@.txt
	.venv/gpu/bin/pip install --quiet --no-compile -r $@.txt --editable ".[cuda$(CUDA)]"
	touch $@

.venv/built: $(KERNELS) pyproject.toml | $(BIN)/pip
	@echo "Compiling the kernels, which takes about a minute"
	$(BIN)/pip install --quiet --no-deps $(BUILD_FLAGS) --editable .
	touch $@
