# The optional modules, which are opened only when used. See sysmat/base/module.h.
function(add_sysmat_module target name folder)
  add_library(${target} MODULE ${ARGN} ${PROJECT_SOURCE_DIR}/sysmat/base/context.c
    ${PROJECT_SOURCE_DIR}/sysmat/base/pool.c ${PROJECT_SOURCE_DIR}/sysmat/base/print.c
    ${PROJECT_SOURCE_DIR}/sysmat/base/text.c)
  set_target_properties(${target} PROPERTIES
    PREFIX "" SUFFIX ".so" OUTPUT_NAME ${name} LIBRARY_OUTPUT_DIRECTORY ${folder} INSTALL_RPATH_USE_LINK_PATH ON)
  target_link_libraries(${target} PRIVATE sysmat_settings OpenMP::OpenMP_C m)
endfunction()

set(module_folder ${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/sysmat)
set(modules "")

if(SYSMAT_OPENCL)
  find_package(OpenCL)
endif()
if(SYSMAT_OPENCL AND OpenCL_FOUND)
  file(GLOB kernel_headers gpu/kernels*.h gpu/launch.h sysmat/model/*.h)
  add_custom_command(OUTPUT kernel_source.c
    COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR} -DOUTPUT=kernel_source.c
      -P ${PROJECT_SOURCE_DIR}/cmake/EmbedKernels.cmake
    DEPENDS ${kernel_headers} cmake/EmbedKernels.cmake)
  add_sysmat_module(opencl_module opencl ${module_folder} gpu/opencl_device.c kernel_source.c)
  target_link_libraries(opencl_module PRIVATE OpenCL::OpenCL)
  list(APPEND modules opencl_module)
endif()

if(SYSMAT_CUDA)
  if(NOT CMAKE_CUDA_COMPILER AND NOT DEFINED ENV{CUDACXX})
    find_program(SYSMAT_NVCC nvcc PATHS /usr/local/cuda/bin)
    if(SYSMAT_NVCC)
      file(REAL_PATH ${SYSMAT_NVCC} nvcc)
      set(ENV{CUDACXX} ${nvcc})
    endif()
  endif()
  include(CheckLanguage)
  check_language(CUDA)
endif()
if(SYSMAT_CUDA AND CMAKE_CUDA_COMPILER)
  # Code for Turing and Ampere, and PTX that the driver compiles for anything newer.
  if(NOT DEFINED CMAKE_CUDA_ARCHITECTURES AND NOT DEFINED ENV{CUDAARCHS})
    set(CMAKE_CUDA_ARCHITECTURES 75-real 80)
  endif()
  enable_language(CUDA)
  find_package(CUDAToolkit 12)
endif()
if(SYSMAT_CUDA AND CUDAToolkit_FOUND)
  add_sysmat_module(cuda_module cuda ${module_folder} gpu/cuda_device.c gpu/cuda_libraries.c gpu/cuda_kernels.cu)
  set_target_properties(cuda_module PROPERTIES CUDA_VISIBILITY_PRESET hidden)
  target_link_libraries(cuda_module PRIVATE CUDA::cusparse CUDA::cublas)
  target_link_options(cuda_module PRIVATE LINKER:--no-undefined)
  list(APPEND modules cuda_module)
endif()

if(SYSMAT_MPI)
  find_package(MPI COMPONENTS C)
endif()
if(SYSMAT_MPI AND MPI_C_FOUND)
  add_sysmat_module(mpi_module mpi ${module_folder} cli/mpi_module.c)
  target_link_libraries(mpi_module PRIVATE MPI::MPI_C)
  list(APPEND modules mpi_module)
endif()
message(STATUS "sysmat modules: ${modules}")
