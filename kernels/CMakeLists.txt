cmake_minimum_required(VERSION 3.18)
project(gpu_hdrg LANGUAGES CXX)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

nanobind_add_module(_native NOMINSIZE NB_SUPPRESS_WARNINGS cpu/module.cpp)
target_compile_features(_native PRIVATE cxx_std_17)
target_include_directories(_native PRIVATE .)
# No fused multiply-add, so that the GPU rounds alike. No -march, so that a wheel runs on any node.
target_compile_options(_native PRIVATE -O3 -ffp-contract=off -Wall -Wextra -Wno-psabi)

install(TARGETS _native LIBRARY DESTINATION gpu_hdrg)
# CuPy compiles the same sources at run time.
install(DIRECTORY codes core cpu cuda programs steps DESTINATION gpu_hdrg/kernels)
