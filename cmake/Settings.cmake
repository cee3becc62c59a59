# What every C file of the project is compiled with.
add_library(sysmat_settings INTERFACE)
string(REPLACE "." "_" version_name ${PROJECT_VERSION})
file(RELATIVE_PATH modules_from_programs ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR}/sysmat)
target_include_directories(sysmat_settings INTERFACE ${PROJECT_SOURCE_DIR})
target_compile_definitions(sysmat_settings INTERFACE
  _GNU_SOURCE _FILE_OFFSET_BITS=64
  SYSMAT_VERSION="${PROJECT_VERSION}"
  SYSMAT_MODULE_TABLE=sysmat_module_${version_name}
  SYSMAT_MODULES_FROM_PROGRAMS="${modules_from_programs}")

if(APPLE) # untested; see docs/platforms.md
  target_compile_definitions(sysmat_settings INTERFACE _DARWIN_C_SOURCE)
  target_link_libraries(sysmat_settings INTERFACE iconv)
  set(CMAKE_SHARED_LIBRARY_SUFFIX .so) # the name that the bindings look for
endif()
if(NOT CMAKE_SYSTEM_NAME STREQUAL Linux) # most of the fallbacks need no arguments
  set_source_files_properties(sysmat/base/platform.c PROPERTIES COMPILE_OPTIONS -Wno-unused-parameter)
endif()

# Fused multiply-adds are off so that weights have the same bits on every processor. The other two
# floating-point flags change no result; they let loops with selects and square roots vectorise.
set(c_flags -Wall -Wextra -Wshadow -Wstrict-prototypes -Wno-missing-field-initializers -Wno-psabi
  -ffp-contract=off -fno-math-errno -fno-trapping-math -ffile-prefix-map=${PROJECT_SOURCE_DIR}/=)
if(CMAKE_C_COMPILER_ID MATCHES Clang)
  list(APPEND c_flags -Wno-pass-failed)
endif()
# ARM's char is unsigned. With x86's, every file is parsed alike on both.
if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  list(APPEND c_flags -fsigned-char)
endif()
if(SYSMAT_WERROR)
  list(APPEND c_flags -Werror)
endif()
if(SYSMAT_SANITIZE)
  list(APPEND c_flags -fsanitize=${SYSMAT_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  target_link_options(sysmat_settings INTERFACE -fsanitize=${SYSMAT_SANITIZE})
endif()
if(SYSMAT_FUZZ)
  list(APPEND c_flags -fsanitize=fuzzer-no-link -DSYSMAT_FUZZ)
endif()
target_compile_options(sysmat_settings INTERFACE "$<$<COMPILE_LANGUAGE:C>:${c_flags}>")
