# Installs the library so that find_package(jlfast) gives the target jlfast::jlfast.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/jlfast)
write_basic_package_version_file(${PROJECT_BINARY_DIR}/jlfast-config-version.cmake
                                 COMPATIBILITY AnyNewerVersion)

install(TARGETS jlfast EXPORT jlfast-targets ARCHIVE COMPONENT cpp
        INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/cpp/include/ TYPE INCLUDE COMPONENT cpp)
install(EXPORT jlfast-targets NAMESPACE jlfast:: DESTINATION ${package_folder} COMPONENT cpp)
install(FILES ${CMAKE_CURRENT_LIST_DIR}/jlfast-config.cmake
              ${PROJECT_BINARY_DIR}/jlfast-config-version.cmake
        DESTINATION ${package_folder} COMPONENT cpp)
