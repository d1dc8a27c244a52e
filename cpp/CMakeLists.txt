find_package(Threads REQUIRED)

file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS src/*.cpp)
file(GLOB kernel_sources CONFIGURE_DEPENDS src/kernels/*.cpp)
list(REMOVE_ITEM core_sources ${kernel_sources})

add_library(jlfast STATIC ${core_sources})
add_library(jlfast::jlfast ALIAS jlfast)
jlfast_configure(jlfast)
target_include_directories(jlfast PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                           PRIVATE src)
target_link_libraries(jlfast PUBLIC Threads::Threads)
if(JLFAST_PRECOMPILE_HEADERS)
  target_precompile_headers(jlfast PRIVATE <algorithm> <atomic> <complex> <functional> <memory>
                                           <mutex> <numeric> <sstream> <vector>)
endif()

# Compiles every kernel for one value of jlfast::Isa, with the flags that follow it.
function(jlfast_add_kernels isa)
  string(TOLOWER jlfast_kernels_${isa} target)
  add_library(${target} OBJECT ${kernel_sources})
  jlfast_configure(${target})
  target_include_directories(${target} PRIVATE include src)
  target_compile_definitions(${target} PRIVATE JLFAST_KERNEL_ISA=${isa})
  # Link-time optimisation could move wide instructions into code that any CPU runs.
  set_target_properties(${target} PROPERTIES INTERPROCEDURAL_OPTIMIZATION OFF)
  target_compile_options(${target} PRIVATE -fno-lto ${ARGN})
  if(JLFAST_PRECOMPILE_HEADERS)
    target_precompile_headers(${target} PRIVATE src/kernels/simd.hpp)
  endif()
  target_sources(jlfast PRIVATE $<TARGET_OBJECTS:${target}>)
endfunction()

jlfast_add_kernels(Baseline)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "cstddef" JLFAST_TARGETS_X86_64)
if(JLFAST_TARGETS_X86_64)
  # Skylake and its heirs run a loop a fifth slower if its branch straddles 32 bytes. Clang has a
  # flag of its own for this, and GCC passes one to the assembler.
  include(CheckCXXCompilerFlag)
  check_cxx_compiler_flag(-mbranches-within-32B-boundaries JLFAST_COMPILER_PADS_BRANCHES)
  check_cxx_compiler_flag(-Wa,-mbranches-within-32B-boundaries JLFAST_ASSEMBLER_PADS_BRANCHES)
  set(pad_branches "")
  if(JLFAST_COMPILER_PADS_BRANCHES)
    set(pad_branches -mbranches-within-32B-boundaries)
  elseif(JLFAST_ASSEMBLER_PADS_BRANCHES)
    set(pad_branches -Wa,-mbranches-within-32B-boundaries)
  endif()
  # GCC's generic tuning splits unaligned 256-bit accesses, which no AVX2 processor wants.
  jlfast_add_kernels(Avx2 -mavx2 -mfma -mf16c -mtune=skylake ${pad_branches})
  jlfast_add_kernels(Avx512 -mavx512f -mavx512dq -mavx512bw -mavx512vl -mfma -mf16c
                     -mtune=skylake-avx512 -mprefer-vector-width=512 ${pad_branches})
endif()
