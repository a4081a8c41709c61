# wambte_core: the solver, with its kernels compiled once for each instruction set.
find_package(Threads REQUIRED)

add_library(wambte_options INTERFACE)
target_include_directories(wambte_options INTERFACE ${PROJECT_SOURCE_DIR}/cpp/include ${PROJECT_SOURCE_DIR}/cpp/src)
target_compile_options(wambte_options INTERFACE
  "$<$<COMPILE_LANGUAGE:CXX>:-Wall;-Wextra;-Wno-psabi;-fno-math-errno>")

file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/cpp/src/*.cpp)
list(FILTER core_sources EXCLUDE REGEX "/cpp/src/(api|backend_cpu/kernels)/[^/]*$")
add_library(wambte_core STATIC ${core_sources})
target_link_libraries(wambte_core PUBLIC wambte_options Threads::Threads)

file(GLOB kernel_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/cpp/src/backend_cpu/kernels/*.cpp)
function(wambte_add_kernels isa lanes)
  add_library(wambte_${isa} OBJECT ${kernel_sources})
  target_link_libraries(wambte_${isa} PRIVATE wambte_options)
  target_compile_definitions(wambte_${isa} PRIVATE WAMBTE_ISA=${isa} WAMBTE_LANES=${lanes})
  target_compile_options(wambte_${isa} PRIVATE -ffp-contract=fast ${ARGN})
  target_sources(wambte_core PRIVATE $<TARGET_OBJECTS:wambte_${isa}>)
endfunction()

# The baseline is SSE2 on x86-64 and NEON on aarch64.
wambte_add_kernels(baseline 4)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  target_compile_definitions(wambte_options INTERFACE WAMBTE_X86)
  wambte_add_kernels(avx2 8 -mavx2 -mfma)
  wambte_add_kernels(avx512 16 -mavx2 -mfma -mavx512f -mavx512dq -mavx512bw -mavx512vl)
endif()

option(WAMBTE_TUNING "Let the environment override the solver's tuning constants, for bench/tuning.py" OFF)
if(WAMBTE_TUNING)
  file(GLOB tuned_sources ${PROJECT_SOURCE_DIR}/cpp/src/transport/plan/*.cpp)
  set_property(SOURCE ${tuned_sources} APPEND PROPERTY COMPILE_DEFINITIONS WAMBTE_TUNING)
endif()
