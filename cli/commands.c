/* The table of commands. */
#include "cli/command.h"

enum { USES_MATRIX = SM_FOR_FACTORS | SM_FOR_IMPORT | SM_FOR_BACKEND | SM_FOR_READING };

const sm_command sm_commands[] = {
    {"sysmat-gen", NULL, "[RECIPE.ini] [options] -o A.smx",
     "Compute a scanner's system matrix, or import one, and store it. A recipe holds lines of flag "
     "= value; flags override it.",
     0, 1, SM_WRITES_MATRIX, SM_FOR_RECIPE | SM_FOR_FACTORS | SM_FOR_IMPORT | SM_FOR_STORAGE,
     " import output dry-run isa json axes white dark take-views take-bins downsample pad "
     "raw-shape raw-type raw-order raw-offset photopeak ",
     sm_run_gen},
    {"sysmat-solve", NULL, "[--matrix A.smx] --data SCAN [options] -o IMAGE",
     "Reconstruct an image, a stack of slices or a volume. Without --matrix, the data's file gives "
     "the geometry, and flags override it.",
     0, 0, SM_WRITES_ARRAY,
     USES_MATRIX | SM_FOR_RECIPE | SM_FOR_PREPARING | SM_FOR_CORRECTIONS | SM_FOR_SOLVER |
         SM_FOR_EVENTS,
     " matrix data output save-every save-recipe unit type window ", sm_run_solve},
    {"sysmat", "info", "FILE[:NAME]", "Say what any readable file holds.", 1, 1, SM_WRITES_NOTHING,
     SM_FOR_IMPORT | SM_FOR_READING, " json event-fields ", sm_run_info},
    {"sysmat", "convert", "FROM[:NAME] TO",
     "Rewrite a matrix or an array in another format. A matrix leaves .smx whole and unfolded; in "
     "a MAT-file it is the sparse variable A.",
     1, 2, SM_WRITES_OTHER,
     SM_FOR_FACTORS | SM_FOR_IMPORT | SM_FOR_STORAGE | SM_FOR_READING | SM_FOR_PREPARING,
     " output type window modality mu-map ct isocenter mu-offset ", sm_run_convert},
    {"sysmat", "project", "--matrix A.smx IMAGE -o DATA",
     "Compute n a (A x) + r, with Poisson noise if --counts is given.", 1, 1, SM_WRITES_ARRAY,
     USES_MATRIX | SM_FOR_CORRECTIONS, " matrix output counts keep-scale seed ", sm_run_project},
    {"sysmat", "backproject", "--matrix A.smx DATA -o IMAGE", "Compute the transposed product.", 1,
     1, SM_WRITES_ARRAY, USES_MATRIX, " matrix output mu-map ct isocenter mu-offset ",
     sm_run_backproject},
    {"sysmat", "check", "A.smx",
     "Verify the checksums, that the two products are adjoint, and that stored weights equal those "
     "on the fly. With --backend it proves a GPU against the CPU.",
     1, 1, SM_WRITES_NOTHING, USES_MATRIX, " json mu-map ct isocenter mu-offset ", sm_run_check},
    {"sysmat", "compare", "REFERENCE IMAGE",
     "Give figures of image quality. The peak is the reference's maximum less its minimum.", 2, 2,
     SM_WRITES_NOTHING, SM_FOR_READING, " regions json ", sm_run_compare},
    {"sysmat", "phantom", "[NAME] (--image N | --matrix A.smx) -o IMAGE",
     "Draw shepp-logan (the default) or brain, which fill the image; or nema, concentric-rods, "
     "hot-rods, cold-rods, spheres or cylinder, which are in mm if --pixel is given. A matrix "
     "gives its grid and orientation.",
     0, 1, SM_WRITES_ARRAY, 0,
     " image pixel matrix save-regions counts keep-scale seed threads output ", sm_run_phantom},
    {"sysmat", "center", "DATA [--sweep -o SHEET.png]",
     "Estimate the bin that the rotation axis projects to, for --center; or draw a slice at "
     "several axes.",
     1, 1, SM_WRITES_NOTHING, SM_FOR_READING | SM_FOR_PREPARING,
     " geometry angles angle-unit range source-origin source-detector bin-width detector center "
     "center-row laminography "
     "reversed threads json sweep window output ",
     sm_run_center},
    {"sysmat", "simulate", "--matrix A.smx IMAGE --counts N -o EVENTS",
     "Draw list-mode events from an image.", 1, 1, SM_WRITES_ARRAY, USES_MATRIX,
     " matrix output counts seed normalization attenuation mu-map ct isocenter mu-offset "
     "efficiencies ",
     sm_run_simulate},
    {"sysmat", "scatter", "--matrix A.smx --mu-map MU IMAGE -o DATA",
     "Simulate a PET scan's single scatter, in the units of A x. Attenuation is in it already, and "
     "normalization is not.",
     1, 1, SM_WRITES_ARRAY, SM_FOR_FACTORS | SM_FOR_READING,
     " matrix output mu-map mu-offset ct isocenter energy-window energy-resolution isa threads ",
     sm_run_scatter},
    {"sysmat", "bin", "[--matrix A.smx] EVENTS -o DATA",
     "Sort list-mode events into a PET scanner's Michelogram. Without --matrix, the scanner is "
     "that of the flags or of the events' header.",
     1, 1, SM_WRITES_ARRAY, SM_FOR_FACTORS | SM_FOR_RECIPE,
     " matrix output frame frames duration event-fields save-delayeds save-randoms threads ",
     sm_run_bin},
    {"sysmat", "rebin", "--matrix A.smx DATA --method ssrb|fore -o STACK",
     "Turn a PET cylinder's corrected 3D sinograms into a stack [view, plane, bin] of 2D ones.", 1,
     1, SM_WRITES_ARRAY, SM_FOR_READING, " matrix output method save-recipe threads ",
     sm_run_rebin},
    {"sysmat", "picture", "FILE[:NAME] ... -o PICTURE.png",
     "Show an image, three planes of a volume, a signed difference, a matrix's sparsity "
     "pattern or geometry, or several images side by side.",
     1, 64, SM_WRITES_OTHER, SM_FOR_READING | SM_FOR_PREPARING | SM_FOR_IMPORT,
     " minus window labels show output ", sm_run_picture},
    {"sysmat", "regions", "IMAGE --regions LABELS -o CURVES.csv",
     "Write each region's mean in each frame of an image. Label 0 is no region.", 1, 1,
     SM_WRITES_OTHER, SM_FOR_READING, " regions frames threads output ", sm_run_regions},
    {"sysmat", "plot", "REPORT.json|CURVES.csv ... -o CURVES.svg",
     "Draw convergence curves from reports, or the regions' curves. A figure such as 2.contrast is "
     "that of region 2.",
     1, 64, SM_WRITES_OTHER, 0, " figure against output ", sm_run_plot},
    {"sysmat", "devices", "", "List the back ends and their devices.", 0, 0, SM_WRITES_NOTHING, 0,
     " json ", sm_run_devices},
    {"sysmat", "test-device", "-o REPORT.json",
     "Run every kernel on each GPU, compare it with the CPU, time it, and write one report. "
     "--image sets the size of the cases, 64 unless given.",
     0, 0, SM_WRITES_OTHER, 0, " backend device image threads output ", sm_run_test_device},
    {"sysmat", "bench", "A.smx",
     "Time an iteration with a matrix on each back end, or on the one that is named.", 1, 1,
     SM_WRITES_NOTHING, USES_MATRIX, " algorithm iterations subsets subset-scheme stack json ",
     sm_run_bench},
    {"sysmat", "manual", "[PROGRAM]",
     "Print the command reference as Markdown, or one program's man page.", 0, 1, SM_WRITES_NOTHING,
     0, "", sm_run_manual},
};

const int sm_command_count = SM_COUNT(sm_commands);
