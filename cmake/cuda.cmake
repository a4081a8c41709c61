# The CUDA back end, as part of wambte_core. Its runtime is static, so the result also runs with no driver.
set(WAMBTE_CUDA AUTO CACHE STRING "Build the CUDA back end: AUTO (where nvcc is found), ON or OFF")
set_property(CACHE WAMBTE_CUDA PROPERTY STRINGS AUTO ON OFF)
option(WAMBTE_CUDA_STAND_IN "With the tests and no CUDA: test the CUDA source on the CPU, on x86-64 Linux" ON)

file(GLOB cuda_host_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/cuda/*.cpp ${PROJECT_SOURCE_DIR}/cuda/host/*.cpp)
file(GLOB cuda_kernel_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/cuda/kernels/*.cu)
set(cuda_kernel_definitions WAMBTE_ISA=gpu WAMBTE_LANES=1)
if(NOT WAMBTE_CUDA)
  # ThreadSanitizer cannot follow the stand-in's fibers.
  if(WAMBTE_TESTS AND WAMBTE_CUDA_STAND_IN AND CMAKE_SYSTEM MATCHES "Linux" AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64"
     AND NOT CMAKE_CXX_FLAGS MATCHES "-fsanitize=[a-z,]*thread")
    enable_testing()
    add_subdirectory(${PROJECT_SOURCE_DIR}/cuda/test)
  endif()
  return()
endif()

macro(wambte_do_without_cuda reason)
  string(TOUPPER "${WAMBTE_CUDA}" wanted)
  if(NOT wanted STREQUAL "AUTO")
    message(FATAL_ERROR "WAMBTE_CUDA is ${WAMBTE_CUDA}, but ${reason}")
  endif()
  message(STATUS "wambte: no CUDA back end, since ${reason}")
endmacro()

include(CheckLanguage)
if(NOT CMAKE_CUDA_COMPILER)
  unset(CMAKE_CUDA_COMPILER CACHE) # Look again: it may have been installed since.
endif()
check_language(CUDA)
if(NOT CMAKE_CUDA_COMPILER)
  wambte_do_without_cuda("no working nvcc was found; put it on the PATH, or set CUDACXX")
  return()
endif()

# Kept in the cache before enable_language fills in a default, so that a choice can be told from none.
if(NOT DEFINED CMAKE_CUDA_ARCHITECTURES AND "$ENV{CUDAARCHS}" STREQUAL "")
  set(CMAKE_CUDA_ARCHITECTURES OFF CACHE STRING "CUDA architectures; OFF for all that wambte supports")
endif()
enable_language(CUDA)
if(NOT CMAKE_CUDA_COMPILER_ID STREQUAL "NVIDIA" OR CMAKE_CUDA_COMPILER_VERSION VERSION_LESS 11.8)
  wambte_do_without_cuda("it needs nvcc 11.8 or later, and ${CMAKE_CUDA_COMPILER} is not")
  return()
endif()
find_package(CUDAToolkit REQUIRED)

add_library(wambte_cuda_kernels OBJECT ${cuda_kernel_sources})
set_target_properties(wambte_cuda_kernels PROPERTIES CUDA_STANDARD 17 CUDA_STANDARD_REQUIRED ON)
target_link_libraries(wambte_cuda_kernels PRIVATE wambte_options)
target_include_directories(wambte_cuda_kernels PRIVATE ${PROJECT_SOURCE_DIR}/cuda)
target_compile_definitions(wambte_cuda_kernels PRIVATE ${cuda_kernel_definitions})
# Division and roots to two units in the last place are closer than the CPU's own estimates of them.
target_compile_options(wambte_cuda_kernels PRIVATE -prec-div=false -prec-sqrt=false -ftz=true)

if(NOT CMAKE_CUDA_ARCHITECTURES)
  # Machine code runs on the later GPUs of its major version, and the PTX on any later one. The kernels use
  # nothing newer than sm_75, so one PTX serves for all and the source is compiled once.
  execute_process(COMMAND ${CMAKE_CUDA_COMPILER} --list-gpu-code OUTPUT_VARIABLE known)
  set(codes compute_75)
  foreach(code sm_75 sm_80 sm_90 sm_100 sm_110 sm_120)
    if(known MATCHES "${code}([^0-9]|$)")
      string(APPEND codes ",${code}")
    endif()
  endforeach()
  target_compile_options(wambte_cuda_kernels PRIVATE --gpu-architecture=compute_75 --gpu-code=${codes})
endif()

add_library(wambte_cuda_host OBJECT ${cuda_host_sources})
target_include_directories(wambte_cuda_host PRIVATE ${PROJECT_SOURCE_DIR}/cuda)
target_link_libraries(wambte_cuda_host PRIVATE wambte_options CUDA::cudart_static)

target_sources(wambte_core PRIVATE $<TARGET_OBJECTS:wambte_cuda_kernels> $<TARGET_OBJECTS:wambte_cuda_host>)
# The core is older than the language, so it has no default, and CMake 3 wants one of a target with such objects.
set_target_properties(wambte_core PROPERTIES CUDA_ARCHITECTURES "${CMAKE_CUDA_ARCHITECTURES}")
# The core's own sources need none of its headers, and so compile as they do without CUDA.
target_link_libraries(wambte_core INTERFACE CUDA::cudart_static)
set_property(SOURCE ${PROJECT_SOURCE_DIR}/cpp/src/device/no_cuda.cpp APPEND PROPERTY COMPILE_DEFINITIONS WAMBTE_CUDA)
