# The libraries that every build needs. `./bootstrap deps` installs them.
find_package(OpenMP REQUIRED COMPONENTS C)
find_package(PkgConfig REQUIRED)
pkg_check_modules(LIBRARIES REQUIRED IMPORTED_TARGET
  libzstd libxxhash libcjson matio hdf5 libtiff-4 libpng zlib libdeflate libzip blosc liblz4 liblzf)
find_path(NIFTI_INCLUDE_DIR nifti2_io.h PATH_SUFFIXES nifti REQUIRED)
find_library(NIFTI_LIBRARY nifti2 REQUIRED)

add_library(sysmat_dependencies INTERFACE)
target_include_directories(sysmat_dependencies SYSTEM INTERFACE ${NIFTI_INCLUDE_DIR})
target_link_libraries(sysmat_dependencies INTERFACE
  PkgConfig::LIBRARIES ${NIFTI_LIBRARY} OpenMP::OpenMP_C ${CMAKE_DL_LIBS} m)
