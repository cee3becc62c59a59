#!/usr/bin/env bash
# build.sh PACKAGE...
#
# Cross-compiles for 64-bit ARM, against the arm64 builds of those Debian packages. They are unpacked
# in build-arm/root, and the system's own packages are left alone. build-arm/emulated then looks like
# any build folder to the tests, but its programs run under qemu.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
build=$PWD/build-arm
root=$build/root
libraries=$root/usr/lib/aarch64-linux-gnu

unpack_packages() {
  local state=$build/apt package link
  local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
    -o "Dir::State=$state" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state"
    -o "APT::Sandbox::User=$(id -un)" -o Debug::NoLocking=1)
  rm -rf "$root" "$state"
  mkdir -p "$root" "$state"/{lists,archives}/partial
  touch "$state/status"
  # A list that this system has for some other purpose may lack arm64. What is needed is checked next.
  "${apt[@]}" update || true
  "${apt[@]}" install -y --download-only --no-install-recommends "$@"
  for package in "$state"/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
  rm -rf "$state"
  # These links would lead out of the root, and the last is left to an installer's script.
  find "$root" -type l -lname '/*' | while read -r link; do
    ln -sfn "$root$(readlink "$link")" "$link"
  done
  ln -sf hdf5-serial.pc "$libraries/pkgconfig/hdf5.pc"
}

packages=("$@" libgomp1 libcmocka-dev)
if [[ ! -f $root/packages || $(<"$root/packages") != "${packages[*]}" ]]; then
  unpack_packages "${packages[@]}"
  echo "${packages[*]}" >"$root/packages"
fi

# Only the NEON kernels are optimised, which keeps the build short.
cmake -S . -B "$build" -G Ninja --log-level=WARNING --no-warn-unused-cli \
  --toolchain "$PWD/tests/arm/toolchain.cmake" -DSYSMAT_TESTS=ON -DSYSMAT_WERROR=ON \
  -DSYSMAT_CUDA=OFF -DSYSMAT_OPENCL=OFF -DSYSMAT_MPI=OFF -DSYSMAT_DICOM=OFF \
  -DCMAKE_DISABLE_FIND_PACKAGE_CUDAToolkit=ON -DCMAKE_BUILD_TYPE=None \
  -DSYSMAT_neon_FLAGS=-O3 -DSYSMAT_portable_FLAGS=-Og \
  -DCMAKE_SKIP_RPATH=ON -DCMAKE_EXE_LINKER_FLAGS="-Wl,-rpath-link,$libraries:$root/lib/aarch64-linux-gnu"
cmake --build "$build" --parallel "$(nproc)" \
  --target sysmat_program sysmat-gen_program sysmat-solve_program launcher sudden_death

# The emulator is named, as the kernel may not know to start it. Its processor has only the first
# version of the instruction set.
mkdir -p "$build"/emulated/{bin,tests}
for program in bin/sysmat{,-gen,-solve} tests/{launcher,sudden_death}; do
  printf '#!/usr/bin/env bash\nexec qemu-aarch64 -cpu cortex-a72 -L %q %q "$@"\n' \
    "$root" "$build/$program" >"$build/emulated/$program"
  chmod +x "$build/emulated/$program"
done
