# `cmake --install`, and the Debian package that `cpack` makes of the same files.
include(CMakePackageConfigHelpers)

foreach(program ${programs})
  install(TARGETS ${program}_program)
  if(NOT CMAKE_CROSSCOMPILING AND NOT SKBUILD AND NOT SYSMAT_SANITIZE)
    add_custom_command(OUTPUT ${program}.1
      COMMAND sysmat_program manual ${program} > ${program}.1 DEPENDS sysmat_program)
    add_custom_target(${program}_man_page ALL DEPENDS ${program}.1)
    install(FILES ${PROJECT_BINARY_DIR}/${program}.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
  endif()
endforeach()
install(TARGETS sysmat EXPORT sysmatTargets)
if(modules)
  install(TARGETS ${modules} DESTINATION ${CMAKE_INSTALL_LIBDIR}/sysmat)
endif()
install(DIRECTORY matrices/ DESTINATION ${CMAKE_INSTALL_DATADIR}/sysmat/matrices FILES_MATCHING PATTERN "*.ini")
install(FILES sysmat/sysmat.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY bindings/matlab DESTINATION ${CMAKE_INSTALL_DATADIR}/sysmat)
install(EXPORT sysmatTargets FILE sysmatConfig.cmake NAMESPACE sysmat::
  DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/sysmat)
write_basic_package_version_file(sysmatConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/sysmatConfigVersion.cmake DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/sysmat)

# Paths in the pkg-config file are relative to it, so an installed copy can be moved.
file(RELATIVE_PATH include_from_pc ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
file(WRITE ${PROJECT_BINARY_DIR}/sysmat.pc
  "libdir=\${pcfiledir}/..\nincludedir=\${pcfiledir}/${include_from_pc}\n\n"
  "Name: sysmat\nDescription: ${PROJECT_DESCRIPTION}\nVersion: ${PROJECT_VERSION}\n"
  "Libs: -L\${libdir} -lsysmat\nCflags: -I\${includedir}\n")
install(FILES ${PROJECT_BINARY_DIR}/sysmat.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
if(SKBUILD)
  return()
endif()

install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES README.md LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR})

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The sysmat authors")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS_PRIVATE_DIRS ${CUDAToolkit_LIBRARY_DIR})
include(CPack)
