# Programs that the pytest suite runs. Built with -DSYSMAT_TESTS=ON.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

# The real CUDA layer over the test double. It needs the toolkit's headers, and no compiler or GPU.
find_package(CUDAToolkit 12 QUIET)
if(CUDAToolkit_FOUND)
  add_sysmat_module(cuda_double cuda ${CMAKE_CURRENT_BINARY_DIR}/double ../gpu/cuda_device.c
    ../gpu/cuda_libraries.c doubles/cuda_double.c doubles/cuda_double_kernels.c doubles/cuda_double_libraries.c
    doubles/cuda_double_ptx.c ptx/arithmetic.c ptx/decode.c ptx/memory.c ptx/parse.c ptx/traffic.c ptx/warps.c)
  target_include_directories(cuda_double SYSTEM PRIVATE ${CUDAToolkit_INCLUDE_DIRS})
endif()

pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
add_executable(test_api api/test_api.c)
target_include_directories(test_api PRIVATE ../sysmat)
target_link_libraries(test_api PRIVATE sysmat sysmat_settings PkgConfig::CMOCKA)
add_executable(test_scan_api api/test_scan_api.c)
target_include_directories(test_scan_api PRIVATE ../sysmat)
target_link_libraries(test_scan_api PRIVATE sysmat sysmat_settings PkgConfig::CMOCKA m)

# Each sees only the header that its release had.
foreach(release d6b3b83 1ae1eeb)
  add_executable(released_${release} promises/${release}/program.c)
  target_link_libraries(released_${release} PRIVATE sysmat sysmat_settings m)
endforeach()

add_executable(launcher doubles/launcher.c ../cli/waiting.c)
target_link_libraries(launcher PRIVATE sysmat_commands)
target_link_options(launcher PRIVATE LINKER:-z,now)

add_executable(fail_allocation doubles/fail_allocation.c)
target_link_libraries(fail_allocation PRIVATE sysmat_commands)
target_link_options(fail_allocation PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=free)

add_executable(sudden_death doubles/sudden_death.c)
target_link_libraries(sudden_death PRIVATE sysmat_commands)
target_link_options(sudden_death PRIVATE
  LINKER:--wrap=fwrite,--wrap=fflush,--wrap=sm_write_at,--wrap=sm_seconds,--wrap=sysmat_context_listen)

# It shares nothing with the library, so no sanitizer need slow it down.
add_executable(photon_transport photon_transport.c)
target_link_libraries(photon_transport PRIVATE m)

add_executable(source_stamp io/source_stamp.c)
target_link_libraries(source_stamp PRIVATE sysmat_internal)

add_executable(group_limits sysmat/group_limits.c)
target_link_libraries(group_limits PRIVATE sysmat_internal)

add_executable(numa_nodes sysmat/numa_nodes.c)
target_link_libraries(numa_nodes PRIVATE sysmat_internal)

# Without libFuzzer the target is only compiled, so that the linters see it.
if(SYSMAT_FUZZ)
  add_executable(fuzz_file fuzz/fuzz_file.c)
  target_link_options(fuzz_file PRIVATE -fsanitize=fuzzer)
else()
  add_library(fuzz_file OBJECT fuzz/fuzz_file.c)
endif()
target_link_libraries(fuzz_file PRIVATE sysmat_internal)
