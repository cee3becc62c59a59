#!/usr/bin/env bash
# Runs tests on the ARM programs that build.sh has made. Arguments replace the usual choice, which is
# check_arm.py and a few of the suite's own tests for the kernels and files that it leaves out.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
cpu=tests/sysmat/cpu
promises=tests/promises/test_promises.py
chosen=(
  tests/arm/check_arm.py
  "$cpu/test_fourier.py::test_a_tiny_image_has_the_weights_of_clipped_polygons"
  "$cpu/test_list_mode_operator.py::test_lines_of_every_direction"
  "tests/recon/test_sensitivity.py::test_random_cylinders_equal_their_rays"\[{1,2,7}\]
  "$promises::test_a_checkpoint_resumes_to_the_same_image[1ae1eeb-"{cosem,imported,corrected,spect,pairs-timed,scan-prepared}\]
  "$promises::test_an_unfinished_output_goes_on_where_it_stopped[1ae1eeb-"{slabs.npy,exchange.h5}\]
  "$promises::test_a_saved_recipe_and_its_flags_give_the_same_image[1ae1eeb-"{exchange,folder,nikon,interfile}\]
  "$promises::test_an_image_opens_as_it_was_written"
  -k "not (every_direction and portable)"
)
(($# == 0)) || chosen=("$@")
SYSMAT_BUILD=build-arm/emulated .venv/bin/pytest -q "${chosen[@]}"
