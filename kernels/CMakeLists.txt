cmake_minimum_required(VERSION 3.18)
project(gpu_hdrg LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

include_directories(.)
nanobind_add_module(_native NB_SUPPRESS_WARNINGS NOMINSIZE cpu/module.cpp)
# Below -O3, GCC leaves the loop of pack_charges.h scalar.
target_compile_options(_native PRIVATE -O3 -Wall -Wextra)

# Further arguments are options for x86.
function(add_program type vectors)
  set(build ${type}_${vectors})
  add_library(${build} OBJECT cpu/program.cpp)
  # Its own namespace keeps the linker from handing one build's functions to the other.
  target_compile_definitions(${build} PRIVATE
    HDRG_PROGRAM=${type} HDRG_SYMBOL=${build} hdrg=hdrg_${vectors})
  # No fused multiply-add, so that the GPU rounds alike.
  target_compile_options(${build} PRIVATE -ffp-contract=off -Wall -Wextra)
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    target_compile_options(${build} PRIVATE ${ARGN})
  endif()
  target_link_libraries(_native PRIVATE ${build})
endfunction()

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS programs/registry.h)
file(READ programs/registry.h registry)
string(REGEX MATCHALL "[(][A-Za-z0-9]+, \"[^\"]+\", [A-Z0-9]+" programs "${registry}")
foreach(program IN LISTS programs)
  string(REGEX MATCH "[A-Za-z0-9]+" type "${program}")
  if(program MATCHES "AVX2$")
    add_program(${type} AVX2 -mavx2 -mbmi -mbmi2 -mpopcnt)
    add_program(${type} PLAIN -O1 -DHDRG_QUICK_BUILD)  # few nodes will run it
  else()
    add_program(${type} PLAIN)
  endif()
endforeach()

install(TARGETS _native LIBRARY DESTINATION gpu_hdrg)
# CuPy compiles the same sources at run time.
install(DIRECTORY belief codes core cpu cuda hdrg lsd matching programs sampling
  DESTINATION gpu_hdrg/kernels)
