# wambte::wambte: the C++ and C API with the core inside it, static or shared by BUILD_SHARED_LIBS.
# Both kinds are made of the same objects, so changing the kind compiles nothing again.
include(GNUInstallDirs)

file(GLOB api_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/cpp/src/api/*.cpp)
add_library(wambte_api OBJECT EXCLUDE_FROM_ALL ${api_sources})
target_link_libraries(wambte_api PUBLIC wambte_options)
target_compile_definitions(wambte_api PRIVATE WAMBTE_VERSION="${PROJECT_VERSION}")

# The objects that the core takes from other targets are not among its own.
get_target_property(kernel_objects wambte_core SOURCES)
list(FILTER kernel_objects INCLUDE REGEX "^\\$<TARGET_OBJECTS:")
add_library(wambte $<TARGET_OBJECTS:wambte_api> $<TARGET_OBJECTS:wambte_core> ${kernel_objects})
add_library(wambte::wambte ALIAS wambte)
set_target_properties(wambte PROPERTIES
  LINKER_LANGUAGE CXX
  VERSION ${PROJECT_VERSION}
  SOVERSION 1 # It goes with the namespace v1 of wambte.hpp, and changes only if a compiled program would break.
  EXCLUDE_FROM_ALL ${WAMBTE_PYTHON})
target_include_directories(wambte INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_compile_features(wambte INTERFACE cxx_std_17)

# Threads::Threads and CUDA::*: what the core needs of the system.
get_target_property(wambte_system_libraries wambte_core INTERFACE_LINK_LIBRARIES)
list(FILTER wambte_system_libraries EXCLUDE REGEX "^wambte_")
target_link_libraries(wambte PRIVATE ${wambte_system_libraries})

# What a C++ compiler links by itself and a C compiler does not.
set(wambte_cxx_runtime ${CMAKE_CXX_IMPLICIT_LINK_LIBRARIES})
list(FILTER wambte_cxx_runtime INCLUDE REGEX "^(stdc\\+\\+|c\\+\\+|m)$")
list(REMOVE_DUPLICATES wambte_cxx_runtime)

if(NOT BUILD_SHARED_LIBS)
  foreach(library IN LISTS wambte_cxx_runtime)
    target_link_libraries(wambte INTERFACE $<$<NOT:$<LINK_LANGUAGE:CXX>>:${library}>)
  endforeach()
elseif(NOT APPLE)
  # Hidden visibility alone would leave the standard library's templates exported.
  target_link_options(wambte PRIVATE LINKER:--version-script=${CMAKE_CURRENT_LIST_DIR}/exports.map)
  set_property(TARGET wambte APPEND PROPERTY LINK_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/exports.map)
endif()
