cmake_minimum_required(VERSION 3.18...3.31)
project(tvrestore LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module OPTIONAL_COMPONENTS Development.SABIModule)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)
if(CMAKE_CXX_COMPILER_ID STREQUAL "MSVC")
  message(FATAL_ERROR "MSVC lacks vector extensions; set CMAKE_ARGS=-TClangCL, or use MinGW")
endif()

# backends/cpu.py refuses modules that were built from other source than its checkout's.
file(GLOB sources CONFIGURE_DEPENDS kernels/common/*.h kernels/cpu/*.h kernels/cpu/*.cpp)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
foreach(source ${sources})
  file(SHA256 ${source} digest)
  string(APPEND digests ${digest})
endforeach()
string(SHA256 digest ${digests})
file(CONFIGURE OUTPUT digest.cpp CONTENT "extern const char source_digest[] = \"${digest}\";")
list(FILTER sources INCLUDE REGEX "cpp$")
list(FILTER sources EXCLUDE REGEX "processor.cpp$")

# nanobind's own library is many small files, which compile in half the time as one.
set(CMAKE_UNITY_BUILD ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)

function(add_module name)
  nanobind_add_module(${name} NOMINSIZE STABLE_ABI ${ARGN})
  set_target_properties(${name} PROPERTIES UNITY_BUILD OFF)
  if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    target_link_options(${name} PRIVATE -static)
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION _tvrestore_kernels)
endfunction()

# A module for each instruction set. Linked together, they could share an inline function,
# and the linker might keep the copy that an older CPU cannot run.
function(add_kernels name)
  add_module(${name} ${sources} ${CMAKE_CURRENT_BINARY_DIR}/digest.cpp)
  target_compile_definitions(${name} PRIVATE TV_MODULE_NAME=${name})
  set(options -O2 -fno-math-errno -ffp-contract=fast ${ARGN})
  if(MSVC)  # clang-cl
    list(TRANSFORM options PREPEND /clang:)
  elseif(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")  # which misaligns AVX vectors on the stack
    list(APPEND options -Wa,-muse-unaligned-vector-move)
  endif()
  target_compile_options(${name} PRIVATE ${options})
  target_link_libraries(${name} PRIVATE Threads::Threads)
endfunction()

# A build for this machine needs only the best set that it can run. One for others needs them all.
option(TVRESTORE_PORTABLE "Build the kernels for every instruction set" OFF)
set(instruction_sets baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  if(TVRESTORE_PORTABLE OR CMAKE_CROSSCOMPILING)
    list(APPEND instruction_sets avx2)
  else()
    include(CheckCXXSourceRuns)
    set(CMAKE_REQUIRED_INCLUDES ${CMAKE_CURRENT_SOURCE_DIR}/kernels/cpu)
    check_cxx_source_runs("#include <platform.h>\nint main() { return !tv::has_avx2(); }" HAS_AVX2)
    if(HAS_AVX2)
      set(instruction_sets avx2)
    endif()
  endif()
endif()

add_module(_processor kernels/cpu/processor.cpp)
if(baseline IN_LIST instruction_sets)
  add_kernels(_baseline)
endif()
if(avx2 IN_LIST instruction_sets)
  add_kernels(_avx2 -mavx2 -mfma)
endif()
