cmake_minimum_required(VERSION 3.18...4.1)
project(jlfast VERSION 0.1.0 LANGUAGES CXX)

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" jlfast_is_top_level)
option(JLFAST_INSTALL "Install the library, its headers and its CMake package" ${jlfast_is_top_level})
option(JLFAST_BUILD_PYTHON "Build the Python extension" OFF)
option(JLFAST_BUILD_TESTS "Build the C++ tests (needs GoogleTest)" OFF)
option(JLFAST_BUILD_BENCHMARKS "Build the C++ benchmarks (needs Google Benchmark)" OFF)
option(JLFAST_WARNINGS_AS_ERRORS "Fail on compiler warnings" OFF)
# Off by default, since it defeats ccache and takes a few hundred megabytes.
option(JLFAST_PRECOMPILE_HEADERS "Parse the system's headers once, for a quicker full build" OFF)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "jlfast's kernels use vector extensions, and need GCC or Clang.")
endif()
if(jlfast_is_top_level AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

# Settings for every target of this project.
function(jlfast_configure target)
  target_compile_features(${target} PUBLIC cxx_std_17)
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON)
  # Reordering or fusing arithmetic at the compiler's whim would make matrices differ between
  # machines, so an enclosing project's flags are overruled.
  target_compile_options(${target} PRIVATE -Wall -Wextra -fno-fast-math -ffp-contract=off
                                           -fno-math-errno)
  # An enclosing project with no build type would get unoptimised kernels, and -O2 vectorises little.
  target_compile_options(${target} PRIVATE $<$<OR:$<CONFIG:>,$<CONFIG:RelWithDebInfo>>:-O3>)
  if(JLFAST_WARNINGS_AS_ERRORS)
    target_compile_options(${target} PRIVATE -Werror)
  endif()
endfunction()

add_subdirectory(cpp)
if(JLFAST_INSTALL)
  include(cmake/install.cmake)
endif()
if(JLFAST_BUILD_PYTHON)
  add_subdirectory(cpp/bindings)
endif()
if(JLFAST_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests/cpp)
endif()
if(JLFAST_BUILD_BENCHMARKS)
  add_subdirectory(bench/cpp)
endif()
