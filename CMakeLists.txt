cmake_minimum_required(VERSION 3.18...3.31)
project(tvrestore LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module OPTIONAL_COMPONENTS Development.SABIModule)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)
if(CMAKE_CXX_COMPILER_ID STREQUAL "MSVC")
  message(FATAL_ERROR "MSVC lacks vector extensions; set CMAKE_ARGS=-TClangCL, or use MinGW")
endif()

if(WIN32)
  # Without it, a mutex crashes under the older msvcp140.dll that another package may have loaded.
  add_compile_definitions(_DISABLE_CONSTEXPR_MUTEX_CONSTRUCTOR)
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
  set(options -fno-math-errno -ffp-contract=fast ${ARGN})
  if(MSVC)  # clang-cl
    list(TRANSFORM options PREPEND /clang:)
  elseif(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")  # which misaligns AVX vectors on the stack
    list(APPEND options -Wa,-muse-unaligned-vector-move)
  endif()
  target_compile_options(${name} PRIVATE ${options})
  target_link_libraries(${name} PRIVATE Threads::Threads)
endfunction()

# The compiler is asked for its target, since CMAKE_SYSTEM_PROCESSOR may name the host's.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("#ifndef __x86_64__\n#error\n#endif\nint main() {}" TARGET_IS_X86_64)

option(TVRESTORE_PORTABLE "Optimise the kernels for every instruction set" OFF)
add_module(_processor kernels/cpu/processor.cpp)
if(TARGET_IS_X86_64 AND (TVRESTORE_PORTABLE OR CMAKE_CROSSCOMPILING))
  add_kernels(_baseline -O2)
  add_kernels(_avx2 -O2 -mavx2 -mfma)
else()
  if(TARGET_IS_X86_64)
    include(CheckCXXSourceRuns)
    set(CMAKE_REQUIRED_INCLUDES ${CMAKE_CURRENT_SOURCE_DIR}/kernels/cpu)
    check_cxx_source_runs("#include <platform.h>\nint main() { return !tv::has_avx2(); }" HAS_AVX2)
  endif()
  if(HAS_AVX2)
    add_kernels(_avx2 -O2 -mavx2 -mfma)
    add_kernels(_baseline -O1)  # a spare for a cluster's older nodes, which compiles in half the time
  else()
    add_kernels(_baseline -O2)
  endif()
endif()

# Each module links nanobind and its hash map, whose licences ask for their notices.
file(READ ${nanobind_DIR}/../ext/robin_map/include/tsl/robin_map.h hash_map LIMIT 4096)
string(FIND "${hash_map}" "#ifndef" notice_end)
string(SUBSTRING "${hash_map}" 0 ${notice_end} hash_map_notice)
file(WRITE ${CMAKE_CURRENT_BINARY_DIR}/LICENSE-robin-map "${hash_map_notice}")
file(GLOB nanobind_notices
  ${nanobind_DIR}/../LICENSE
  ${nanobind_DIR}/../../nanobind-*.dist-info/LICENSE
  ${nanobind_DIR}/../../nanobind-*.dist-info/licenses/LICENSE)
if(nanobind_notices)
  list(GET nanobind_notices 0 nanobind_notice)
  install(FILES ${nanobind_notice} DESTINATION _tvrestore_kernels RENAME LICENSE-nanobind)
elseif(TVRESTORE_PORTABLE)
  message(FATAL_ERROR "A wheel for others needs nanobind's LICENSE, which is not near ${nanobind_DIR}")
endif()
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/LICENSE-robin-map DESTINATION _tvrestore_kernels)
