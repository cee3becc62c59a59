# Compiles the CPU kernels once for each instruction set. sysmat/cpu/kernels.c picks one at run time.
# SYSMAT_neon_FLAGS and the like add flags to one set, so that a test build can optimise only that.
set(kernel_objects "")

function(add_kernel_variant set variant flags)
  add_library(kernels_${variant} OBJECT ${ARGN})
  target_link_libraries(kernels_${variant} PRIVATE sysmat_settings OpenMP::OpenMP_C)
  target_compile_definitions(kernels_${variant} PRIVATE SM_VARIANT=${variant})
  target_compile_options(kernels_${variant} PRIVATE ${flags} ${SYSMAT_${set}_FLAGS})
  set(kernel_objects ${kernel_objects} $<TARGET_OBJECTS:kernels_${variant}> PARENT_SCOPE)
endfunction()

# A file named *_kernels.c is compiled for each instruction set; product_kernels.c for each size of pack too.
file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS sysmat/cpu/*_kernels.c)
set(product_sources ${kernel_sources})
list(FILTER product_sources INCLUDE REGEX "/product_kernels\\.c$")
set(other_kernel_sources ${kernel_sources})
list(REMOVE_ITEM other_kernel_sources ${product_sources})

macro(add_instruction_set name flags)
  add_kernel_variant(${name} ${name} "${flags}" ${other_kernel_sources})
  foreach(width ${ARGN})
    add_kernel_variant(${name} ${name}_${width} "${flags};-DSM_PACK=${width}" ${product_sources})
  endforeach()
endmacro()

# Weights and element-wise rules must have the same bits on every processor. Products need not.
set(fused_sources ${kernel_sources})
list(FILTER fused_sources EXCLUDE REGEX "/(element|trace|weight)_kernels\\.c$")
set_source_files_properties(${fused_sources} PROPERTIES COMPILE_OPTIONS -ffp-contract=fast)
# The models are general, and these let the compiler drop the terms that a pixel at the origin lacks.
# GCC must also be asked to interleave the long chains of the several weights.
set_source_files_properties(sysmat/cpu/dense_2d/weight_kernels.c PROPERTIES COMPILE_OPTIONS
  "-ffp-contract=fast;-ffinite-math-only;-fno-signed-zeros;-fassociative-math;$<$<C_COMPILER_ID:GNU>:-fschedule-insns>")
add_instruction_set(portable "" 1 4 8)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT SYSMAT_FUZZ)
  target_compile_definitions(sysmat_settings INTERFACE SYSMAT_X86)
  add_instruction_set(avx2 "-mavx2;-mfma" 1 4 8)
  if(SYSMAT_EMULATE_AVX512)
    target_compile_definitions(sysmat_settings INTERFACE SYSMAT_EMULATE_AVX512)
    add_instruction_set(avx512 "-mavx2;-mfma" 16)
  else()
    add_instruction_set(avx512 "-mavx512f;-mavx512vl;-mfma;-mprefer-vector-width=512" 16)
  endif()
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64|ARM64)$" AND NOT SYSMAT_FUZZ)
  target_compile_definitions(sysmat_settings INTERFACE SYSMAT_ARM)
  # GCC would move loads far ahead of their uses, and then spill the sums for want of registers.
  add_instruction_set(neon "-DSM_NEON;$<$<C_COMPILER_ID:GNU>:-fno-schedule-insns>" 1 4 8)
endif()
