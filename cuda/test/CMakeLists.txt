# The real kernels and launch code, built as C++ against stand_in/. Only AddressSanitizer makes it check
# memory; without it the tests build and run several times faster.
find_package(GTest REQUIRED)

add_library(cuda_on_cpu INTERFACE)
target_include_directories(cuda_on_cpu INTERFACE stand_in ..)
target_link_libraries(cuda_on_cpu INTERFACE wambte_options)
if(CMAKE_CXX_FLAGS MATCHES "-fsanitize=[a-z,]*address")
  set(sanitized ON)
  target_compile_definitions(cuda_on_cpu INTERFACE STAND_IN_SANITIZED)
endif()

# It runs while the heap is poisoned and between stacks, so it is not instrumented itself.
file(GLOB stand_in_sources CONFIGURE_DEPENDS stand_in/*.cpp)
add_library(cuda_stand_in OBJECT ${stand_in_sources})
target_link_libraries(cuda_stand_in PRIVATE cuda_on_cpu)
target_compile_options(cuda_stand_in PRIVATE -fno-sanitize=all -fcf-protection=none)

function(add_kernels name kind)
  add_library(${name} ${kind} ${ARGN})
  set_source_files_properties(${ARGN} PROPERTIES LANGUAGE CXX)
  target_link_libraries(${name} PRIVATE cuda_on_cpu)
  target_compile_definitions(${name} PRIVATE ${cuda_kernel_definitions})
  target_compile_options(${name} PRIVATE -O1) # More would cost more time to build than it saves in the tests.
endfunction()
add_kernels(cuda_kernels_on_cpu STATIC ${cuda_kernel_sources})

# Objects, which the linker takes before the core's no_cuda.cpp. Their time goes into the kernels.
file(GLOB test_sources CONFIGURE_DEPENDS test_*.cpp)
add_library(cuda_test_objects OBJECT ${cuda_host_sources} ${test_sources})
target_link_libraries(cuda_test_objects PRIVATE cuda_on_cpu GTest::gtest)
target_compile_options(cuda_test_objects PRIVATE -O0)
set_target_properties(cuda_test_objects cuda_stand_in PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)

function(add_tests name)
  add_executable(${name})
  target_link_libraries(${name} PRIVATE ${ARGN} cuda_test_objects cuda_stand_in cuda_kernels_on_cpu wambte_core
    GTest::gtest_main)
endfunction()
add_tests(wambte_cuda_tests)
add_test(NAME cuda.stand_in COMMAND wambte_cuda_tests)
if(NOT sanitized)
  return()
endif()

# The tests again, with one line taken out of one kernel. They must then fail, and say `symptom`.
function(add_mutant name kernel line tests symptom)
  set(original ${PROJECT_SOURCE_DIR}/cuda/kernels/${kernel})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${original})
  file(READ ${original} source)
  string(REPLACE "${line}" "" mutated "${source}")
  if(mutated STREQUAL source)
    message(FATAL_ERROR "${kernel} no longer has the line: ${line}")
  endif()
  file(CONFIGURE OUTPUT ${name}.cpp CONTENT "@mutated@" @ONLY)
  add_kernels(${name}_kernel OBJECT ${CMAKE_CURRENT_BINARY_DIR}/${name}.cpp)
  add_tests(${name} ${name}_kernel)
  add_test(NAME cuda.${name} COMMAND ${name} --gtest_filter=${tests})
  set_tests_properties(cuda.${name} PROPERTIES PASS_REGULAR_EXPRESSION "${symptom}")
endfunction()

add_mutant(without_a_barrier first_order.cu "__syncthreads();  // All have read them."
  Estimate.Plain "scatter disagrees with the CPU")
add_mutant(without_a_bounds_check upsample.cu "if (column >= u.columns || row >= u.rows) return;"
  Estimate.Plain "AddressSanitizer: use-after-poison")
