# What `cmake --install` gives: the library, its headers, and the files for find_package and pkg-config.
include(CMakePackageConfigHelpers)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/wambte)

install(TARGETS wambte EXPORT wambte-targets)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/cpp/include/wambte TYPE INCLUDE)
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE TYPE DOC)
install(EXPORT wambte-targets NAMESPACE wambte:: DESTINATION ${package_folder})

set(needs_cuda_toolkit OFF)
set(pkg_config_libraries "-L\${libdir} -lwambte")
if(NOT BUILD_SHARED_LIBS)
  if(wambte_system_libraries MATCHES "CUDA::")
    set(needs_cuda_toolkit ON)
    string(APPEND pkg_config_libraries " -L${CUDAToolkit_LIBRARY_DIR} -lcudart_static -ldl -lrt")
  endif()
  list(JOIN wambte_cxx_runtime " -l" runtime)
  string(APPEND pkg_config_libraries " -l${runtime} -pthread")
endif()

configure_file(${CMAKE_CURRENT_LIST_DIR}/wambte-config.cmake.in wambte-config.cmake @ONLY)
write_basic_package_version_file(wambte-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/wambte-config.cmake ${PROJECT_BINARY_DIR}/wambte-config-version.cmake
  DESTINATION ${package_folder})

# Relative, so that an installed prefix can be moved.
file(RELATIVE_PATH headers_from_library ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(${CMAKE_CURRENT_LIST_DIR}/wambte.pc.in wambte.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/wambte.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
