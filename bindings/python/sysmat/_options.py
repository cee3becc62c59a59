"""The options, as types. ../make_options.py writes this file."""

# ruff: noqa: E501
# fmt: off
from os import PathLike
from typing import Literal, TypedDict

from numpy.typing import ArrayLike


class MatrixOptions(TypedDict, total=False):
    geometry: Literal["parallel", "fan", "cone", "pet", "spect"] | None
    model: Literal["strip", "distance", "siddon", "pixel", "gaussian", "footprint", "fourier"] | None
    image: ArrayLike | None
    pixel: ArrayLike | None
    image_offset: ArrayLike | None
    views: float | None
    range: float | None
    first_angle: float | None
    angles: ArrayLike | PathLike[str] | None
    angle_unit: Literal["deg", "rad"] | None
    bins: float | None
    bin_width: float | None
    center: float | str | None
    source_origin: float | None
    source_detector: float | None
    detector: Literal["flat", "curved"] | None
    rows: float | None
    row_height: float | None
    center_row: float | None
    helix: float | None
    laminography: float | None
    reversed: Literal["none", "bins", "rows", "both"] | None
    detector_roll: float | str | None
    detector_tilt: float | None
    detector_yaw: float | None
    vectors: ArrayLike | PathLike[str] | None
    rays: float | None
    fwhm: float | None
    cutoff: float | None
    fwhm_along: float | None
    fwhm_radial: float | None
    orbit_radius: ArrayLike | PathLike[str] | None
    collimator: ArrayLike | None
    collimator_holes: ArrayLike | None
    normalize_columns: bool | None
    scanner: Literal["ge-discovery-ste", "ge-advance", "siemens-mmr", "ecat-hr-plus"] | None
    template: ArrayLike | PathLike[str] | None
    crystals: ArrayLike | PathLike[str] | None
    crystal_size: float | None
    min_angle: float | None
    rings: float | None
    detectors: float | None
    ring_radius: float | None
    ring_pitch: float | None
    span: float | None
    max_ring_difference: float | None
    segment_order: Literal["ascending", "alternating"] | None
    segments: ArrayLike | PathLike[str] | None
    mash: float | None
    arc_corrected: bool | None
    tilt: float | None
    merge: Literal["mean", "sum"] | None
    transpose: bool | None
    join: Literal["rows", "columns", "sum"] | None
    support: ArrayLike | PathLike[str] | None
    index_base: Literal["0", "1"] | int | None
    matrix_shape: ArrayLike | None
    symmetry: Literal["auto", "off"] | None
    decimal: Literal["point", "comma"] | None
    psf: ArrayLike | None
    tof_bins: float | None
    tof_bin_width: float | None
    patient_position: float | str | None
    scanner_axes: Literal["stir", "castor", "yrt-pet"] | None
    tof_fwhm: float | None
    layout: Literal["csr", "csc", "both"] | None
    precision: Literal["32", "16"] | int | None
    threads: float | None
    memory: float | str | None
    slices: int | slice | range | tuple[float, float] | str | None
    axes: ArrayLike | None
    white: ArrayLike | PathLike[str] | None
    dark: ArrayLike | PathLike[str] | None
    photopeak: float | str | None
    monitor: bool | None
    all_flats: bool | None
    raw_shape: ArrayLike | None
    raw_type: Literal["int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float16", "float32", "float64"] | None
    raw_order: Literal["little", "big"] | None
    raw_offset: float | None
    backend: Literal["auto", "cpu", "cuda", "opencl"] | None
    device: float | None
    on_the_fly: bool | None
    isa: Literal["auto", "portable", "avx2", "avx512", "neon"] | None
    kernels: Literal["library", "lanes", "auto"] | None
    time_kernels: bool | None
    backprojector: Literal["strip", "distance", "siddon", "pixel", "gaussian", "footprint", "fourier"] | None
    mu_map: ArrayLike | PathLike[str] | None
    mu_offset: ArrayLike | None


class SolveOptions(TypedDict, total=False):
    scatter: Literal["none", "auto"] | None
    save_scatter: ArrayLike | PathLike[str] | None
    energy_window: tuple[float, float] | str | None
    energy_resolution: float | None
    frames: ArrayLike | PathLike[str] | None
    duration: float | None
    half_life: float | str | None
    calibration: float | str | None
    algorithm: Literal["mlem", "osem", "cosem", "sart", "sirt", "cgls", "map-em", "hbir", "asd-pocs", "fbp", "fdk", "gridrec", "pwls", "svrg", "kaczmarz"] | None
    iterations: float | None
    subsets: float | str | None
    subset_scheme: Literal["symmetric", "interleaved", "contiguous", "even-odd", "random"] | None
    subset_labels: ArrayLike | PathLike[str] | None
    seed: float | None
    relax: float | None
    relax_decay: float | None
    start: ArrayLike | PathLike[str] | None
    min: float | str | None
    max: float | None
    mask: ArrayLike | PathLike[str] | None
    post_filter: float | None
    prior: Literal["quadratic", "relative-difference", "huber", "tv", "tikhonov"] | None
    prior_matrix: ArrayLike | PathLike[str] | None
    guide: ArrayLike | PathLike[str] | None
    beta: float | str | None
    noise: float | None
    sharpness: float | None
    gamma: float | None
    delta: float | str | None
    weights: ArrayLike | PathLike[str] | None
    tv_steps: float | None
    tv_alpha: float | None
    tv_residual: float | None
    filter: Literal["ramp", "shepp-logan", "hann"] | None
    filter_cutoff: float | None
    stop_change: float | None
    stop_residual: float | None
    stop_error: float | None
    reference: ArrayLike | PathLike[str] | None
    regions: ArrayLike | PathLike[str] | None
    check: bool | None
    views_per_volume: float | None
    turn_per_volume: float | None
    slab: float | None
    report: ArrayLike | PathLike[str] | None
    checkpoint: ArrayLike | PathLike[str] | None
    checkpoint_seconds: float | None
    resume: ArrayLike | PathLike[str] | None
    normalization: ArrayLike | PathLike[str] | None
    attenuation: ArrayLike | PathLike[str] | None
    efficiencies: ArrayLike | PathLike[str] | None
    gap_every: float | None
    mu_map: ArrayLike | PathLike[str] | None
    ct: ArrayLike | PathLike[str] | None
    isocenter: ArrayLike | None
    mu_offset: ArrayLike | None
    additive: ArrayLike | PathLike[str] | None
    events: ArrayLike | PathLike[str] | None
    frame: int | slice | range | tuple[float, float] | str | None
    event_fields: Literal["none", "tof", "randoms", "tof,randoms"] | None
    randoms: Literal["delayeds", "none"] | None
    tof_fwhm: float | None
    sensitivity: ArrayLike | PathLike[str] | None
    save_sensitivity: ArrayLike | PathLike[str] | None
    slices: int | slice | range | tuple[float, float] | str | None
    axes: ArrayLike | None
    white: ArrayLike | PathLike[str] | None
    dark: ArrayLike | PathLike[str] | None
    photopeak: float | str | None
    monitor: bool | None
    all_flats: bool | None
    raw_shape: ArrayLike | None
    raw_type: Literal["int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float16", "float32", "float64"] | None
    raw_order: Literal["little", "big"] | None
    raw_offset: float | None
    decimal: Literal["point", "comma"] | None
    take_views: int | slice | range | tuple[float, float] | str | None
    take_bins: int | slice | range | tuple[float, float] | str | None
    downsample: float | None
    background: float | str | None
    mend: bool | None
    paganin: float | None
    delta_beta: float | None
    energy: float | None
    propagation_distance: float | None
    drift: bool | None
    destripe: bool | None
    stripe_filter: Literal["offsets", "sorting"] | None
    stripe_width: float | None
    beam_hardening: ArrayLike | None
    blank_views: ArrayLike | None
    pad: bool | None
    pad_attenuation: float | None
    outside: bool | None
    backend: Literal["auto", "cpu", "cuda", "opencl"] | None
    device: float | None
    threads: float | None
    memory: float | str | None
    on_the_fly: bool | None
    isa: Literal["auto", "portable", "avx2", "avx512", "neon"] | None
    kernels: Literal["library", "lanes", "auto"] | None
    time_kernels: bool | None
    backprojector: Literal["strip", "distance", "siddon", "pixel", "gaussian", "footprint", "fourier"] | None
    type: Literal["float32", "uint8", "uint16"] | None
    window: tuple[float, float] | str | None


class ScanOptions(TypedDict, total=False):
    geometry: Literal["parallel", "fan", "cone", "pet", "spect"] | None
    model: Literal["strip", "distance", "siddon", "pixel", "gaussian", "footprint", "fourier"] | None
    image: ArrayLike | None
    pixel: ArrayLike | None
    image_offset: ArrayLike | None
    views: float | None
    range: float | None
    first_angle: float | None
    angles: ArrayLike | PathLike[str] | None
    angle_unit: Literal["deg", "rad"] | None
    bins: float | None
    bin_width: float | None
    center: float | str | None
    source_origin: float | None
    source_detector: float | None
    detector: Literal["flat", "curved"] | None
    rows: float | None
    row_height: float | None
    center_row: float | None
    helix: float | None
    laminography: float | None
    reversed: Literal["none", "bins", "rows", "both"] | None
    detector_roll: float | str | None
    detector_tilt: float | None
    detector_yaw: float | None
    vectors: ArrayLike | PathLike[str] | None
    rays: float | None
    fwhm: float | None
    cutoff: float | None
    fwhm_along: float | None
    fwhm_radial: float | None
    orbit_radius: ArrayLike | PathLike[str] | None
    collimator: ArrayLike | None
    collimator_holes: ArrayLike | None
    normalize_columns: bool | None
    scanner: Literal["ge-discovery-ste", "ge-advance", "siemens-mmr", "ecat-hr-plus"] | None
    template: ArrayLike | PathLike[str] | None
    crystals: ArrayLike | PathLike[str] | None
    crystal_size: float | None
    min_angle: float | None
    rings: float | None
    detectors: float | None
    ring_radius: float | None
    ring_pitch: float | None
    span: float | None
    max_ring_difference: float | None
    segment_order: Literal["ascending", "alternating"] | None
    segments: ArrayLike | PathLike[str] | None
    mash: float | None
    arc_corrected: bool | None
    tilt: float | None
    merge: Literal["mean", "sum"] | None
    transpose: bool | None
    join: Literal["rows", "columns", "sum"] | None
    support: ArrayLike | PathLike[str] | None
    index_base: Literal["0", "1"] | int | None
    matrix_shape: ArrayLike | None
    symmetry: Literal["auto", "off"] | None
    decimal: Literal["point", "comma"] | None
    psf: ArrayLike | None
    tof_bins: float | None
    tof_bin_width: float | None
    patient_position: float | str | None
    scanner_axes: Literal["stir", "castor", "yrt-pet"] | None
    tof_fwhm: float | None
    scatter: Literal["none", "auto"] | None
    save_scatter: ArrayLike | PathLike[str] | None
    energy_window: tuple[float, float] | str | None
    energy_resolution: float | None
    frames: ArrayLike | PathLike[str] | None
    duration: float | None
    half_life: float | str | None
    calibration: float | str | None
    algorithm: Literal["mlem", "osem", "cosem", "sart", "sirt", "cgls", "map-em", "hbir", "asd-pocs", "fbp", "fdk", "gridrec", "pwls", "svrg", "kaczmarz"] | None
    iterations: float | None
    subsets: float | str | None
    subset_scheme: Literal["symmetric", "interleaved", "contiguous", "even-odd", "random"] | None
    subset_labels: ArrayLike | PathLike[str] | None
    seed: float | None
    relax: float | None
    relax_decay: float | None
    start: ArrayLike | PathLike[str] | None
    min: float | str | None
    max: float | None
    mask: ArrayLike | PathLike[str] | None
    post_filter: float | None
    prior: Literal["quadratic", "relative-difference", "huber", "tv", "tikhonov"] | None
    prior_matrix: ArrayLike | PathLike[str] | None
    guide: ArrayLike | PathLike[str] | None
    beta: float | str | None
    noise: float | None
    sharpness: float | None
    gamma: float | None
    delta: float | str | None
    weights: ArrayLike | PathLike[str] | None
    tv_steps: float | None
    tv_alpha: float | None
    tv_residual: float | None
    filter: Literal["ramp", "shepp-logan", "hann"] | None
    filter_cutoff: float | None
    stop_change: float | None
    stop_residual: float | None
    stop_error: float | None
    reference: ArrayLike | PathLike[str] | None
    regions: ArrayLike | PathLike[str] | None
    check: bool | None
    views_per_volume: float | None
    turn_per_volume: float | None
    slab: float | None
    report: ArrayLike | PathLike[str] | None
    checkpoint: ArrayLike | PathLike[str] | None
    checkpoint_seconds: float | None
    resume: ArrayLike | PathLike[str] | None
    normalization: ArrayLike | PathLike[str] | None
    attenuation: ArrayLike | PathLike[str] | None
    efficiencies: ArrayLike | PathLike[str] | None
    gap_every: float | None
    mu_map: ArrayLike | PathLike[str] | None
    ct: ArrayLike | PathLike[str] | None
    isocenter: ArrayLike | None
    mu_offset: ArrayLike | None
    additive: ArrayLike | PathLike[str] | None
    events: ArrayLike | PathLike[str] | None
    frame: int | slice | range | tuple[float, float] | str | None
    event_fields: Literal["none", "tof", "randoms", "tof,randoms"] | None
    randoms: Literal["delayeds", "none"] | None
    sensitivity: ArrayLike | PathLike[str] | None
    save_sensitivity: ArrayLike | PathLike[str] | None
    slices: int | slice | range | tuple[float, float] | str | None
    axes: ArrayLike | None
    white: ArrayLike | PathLike[str] | None
    dark: ArrayLike | PathLike[str] | None
    photopeak: float | str | None
    monitor: bool | None
    all_flats: bool | None
    raw_shape: ArrayLike | None
    raw_type: Literal["int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float16", "float32", "float64"] | None
    raw_order: Literal["little", "big"] | None
    raw_offset: float | None
    take_views: int | slice | range | tuple[float, float] | str | None
    take_bins: int | slice | range | tuple[float, float] | str | None
    downsample: float | None
    background: float | str | None
    mend: bool | None
    paganin: float | None
    delta_beta: float | None
    energy: float | None
    propagation_distance: float | None
    drift: bool | None
    destripe: bool | None
    stripe_filter: Literal["offsets", "sorting"] | None
    stripe_width: float | None
    beam_hardening: ArrayLike | None
    blank_views: ArrayLike | None
    pad: bool | None
    pad_attenuation: float | None
    outside: bool | None
    backend: Literal["auto", "cpu", "cuda", "opencl"] | None
    device: float | None
    threads: float | None
    memory: float | str | None
    on_the_fly: bool | None
    isa: Literal["auto", "portable", "avx2", "avx512", "neon"] | None
    kernels: Literal["library", "lanes", "auto"] | None
    time_kernels: bool | None
    backprojector: Literal["strip", "distance", "siddon", "pixel", "gaussian", "footprint", "fourier"] | None
    type: Literal["float32", "uint8", "uint16"] | None
    window: tuple[float, float] | str | None
    matrix: ArrayLike | PathLike[str] | None
    save_recipe: ArrayLike | PathLike[str] | None
    unit: Literal["mm", "cm", "m", "um", "nm", "bins"] | None


class GeometryOptions(TypedDict, total=False):
    geometry: Literal["parallel", "fan", "cone", "pet", "spect"] | None
    model: Literal["strip", "distance", "siddon", "pixel", "gaussian", "footprint", "fourier"] | None
    image: ArrayLike | None
    pixel: ArrayLike | None
    image_offset: ArrayLike | None
    views: float | None
    range: float | None
    first_angle: float | None
    angles: ArrayLike | PathLike[str] | None
    angle_unit: Literal["deg", "rad"] | None
    bins: float | None
    bin_width: float | None
    center: float | str | None
    source_origin: float | None
    source_detector: float | None
    detector: Literal["flat", "curved"] | None
    rows: float | None
    row_height: float | None
    center_row: float | None
    helix: float | None
    laminography: float | None
    reversed: Literal["none", "bins", "rows", "both"] | None
    detector_roll: float | str | None
    detector_tilt: float | None
    detector_yaw: float | None
    vectors: ArrayLike | PathLike[str] | None
    rays: float | None
    fwhm: float | None
    cutoff: float | None
    fwhm_along: float | None
    fwhm_radial: float | None
    orbit_radius: ArrayLike | PathLike[str] | None
    collimator: ArrayLike | None
    collimator_holes: ArrayLike | None
    normalize_columns: bool | None


class CorrectionOptions(TypedDict, total=False):
    slices: int | slice | range | tuple[float, float] | str | None
    axes: ArrayLike | None
    white: ArrayLike | PathLike[str] | None
    dark: ArrayLike | PathLike[str] | None
    photopeak: float | str | None
    monitor: bool | None
    all_flats: bool | None
    raw_shape: ArrayLike | None
    raw_type: Literal["int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float16", "float32", "float64"] | None
    raw_order: Literal["little", "big"] | None
    raw_offset: float | None
    decimal: Literal["point", "comma"] | None
    take_views: int | slice | range | tuple[float, float] | str | None
    take_bins: int | slice | range | tuple[float, float] | str | None
    downsample: float | None
    background: float | str | None
    mend: bool | None
    paganin: float | None
    delta_beta: float | None
    energy: float | None
    propagation_distance: float | None
    drift: bool | None
    destripe: bool | None
    stripe_filter: Literal["offsets", "sorting"] | None
    stripe_width: float | None
    beam_hardening: ArrayLike | None
    blank_views: ArrayLike | None
    pad: bool | None
    pad_attenuation: float | None
    outside: bool | None


class StepOptions(TypedDict, total=False):
    geometry: Literal["parallel", "fan", "cone", "pet", "spect"] | None
    model: Literal["strip", "distance", "siddon", "pixel", "gaussian", "footprint", "fourier"] | None
    image: ArrayLike | None
    pixel: ArrayLike | None
    image_offset: ArrayLike | None
    views: float | None
    range: float | None
    first_angle: float | None
    angles: ArrayLike | PathLike[str] | None
    angle_unit: Literal["deg", "rad"] | None
    bins: float | None
    bin_width: float | None
    center: float | str | None
    source_origin: float | None
    source_detector: float | None
    detector: Literal["flat", "curved"] | None
    rows: float | None
    row_height: float | None
    center_row: float | None
    helix: float | None
    laminography: float | None
    reversed: Literal["none", "bins", "rows", "both"] | None
    detector_roll: float | str | None
    detector_tilt: float | None
    detector_yaw: float | None
    vectors: ArrayLike | PathLike[str] | None
    rays: float | None
    fwhm: float | None
    cutoff: float | None
    fwhm_along: float | None
    fwhm_radial: float | None
    orbit_radius: ArrayLike | PathLike[str] | None
    collimator: ArrayLike | None
    collimator_holes: ArrayLike | None
    normalize_columns: bool | None
    slices: int | slice | range | tuple[float, float] | str | None
    axes: ArrayLike | None
    white: ArrayLike | PathLike[str] | None
    dark: ArrayLike | PathLike[str] | None
    photopeak: float | str | None
    monitor: bool | None
    all_flats: bool | None
    raw_shape: ArrayLike | None
    raw_type: Literal["int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float16", "float32", "float64"] | None
    raw_order: Literal["little", "big"] | None
    raw_offset: float | None
    decimal: Literal["point", "comma"] | None
    take_views: int | slice | range | tuple[float, float] | str | None
    take_bins: int | slice | range | tuple[float, float] | str | None
    downsample: float | None
    background: float | str | None
    mend: bool | None
    paganin: float | None
    delta_beta: float | None
    energy: float | None
    propagation_distance: float | None
    drift: bool | None
    destripe: bool | None
    stripe_filter: Literal["offsets", "sorting"] | None
    stripe_width: float | None
    beam_hardening: ArrayLike | None
    blank_views: ArrayLike | None
    pad: bool | None
    pad_attenuation: float | None
    outside: bool | None
    threads: float | None


HELP = {
    "geometry": "the kind of scanner",
    "model": "how a bin weighs a pixel; strip in 2D and siddon in 3D unless given, but footprint for a cone or a laminography that is solved with no --matrix",
    "image": "pixels along each axis, the fastest first",
    "pixel": "pixel size, in your unit of length (default 1)",
    "image_offset": "where the image's centre lies; on the axis unless given",
    "views": "number of views",
    "range": "view v is at v*DEG/V degrees; 180 for parallel, 360 for fan and cone",
    "first_angle": "added to every angle (default 0)",
    "angles": "degrees, as 0,4.5,9 or an array file",
    "angle_unit": "of the angles that --angles or a scan's file lists; degrees, unless they all lie within 2 pi",
    "bins": "bins in a view",
    "bin_width": "on the detector; the pixel size unless given",
    "center": "the fractional 0-based bin that the axis projects to; (B-1)/2 unless given, but auto for a scan with no --matrix",
    "source_origin": "fan and cone: source to axis",
    "source_detector": "fan and cone: source to detector",
    "detector": "fan, or cone with --model footprint: a curved detector is an arc around the source (default flat)",
    "rows": "cone: detector rows",
    "row_height": "cone: the bin width unless given",
    "center_row": "cone: the row level with the source; (R-1)/2 unless given",
    "helix": "cone: the source's rise in one turn; it is level with z = 0 midway through the angles",
    "laminography": "parallel: the rays rise by this angle from the plane of rotation, so 0 is plain CT; the range is then 360 unless given",
    "reversed": "which of the detector's axes are numbered against the convention; reversed rows turn the order of a stack's slices (default none)",
    "detector_roll": "the detector is turned in its own plane, its bins towards its rows; sysmat-solve turns the frames back, and finds it for a scan that states none (default 0)",
    "detector_tilt": "likewise about its bins, with +z towards the source (default 0)",
    "detector_yaw": "likewise about z, in the sense of the angles (default 0)",
    "vectors": "in place of angles, 6 (2D) or 12 (3D) numbers a view: ray or source, detector centre, bin step, row step",
    "rays": "siddon: rays averaged across a bin (default 1)",
    "fwhm": "gaussian: the tube's full width at half maximum",
    "cutoff": "gaussian: the tube's radius in standard deviations (default 3)",
    "fwhm_along": "gaussian: growth of the width per unit of distance from the line's middle (default 0)",
    "fwhm_radial": "gaussian: growth of the width per unit of the line's distance from the axis (default 0)",
    "orbit_radius": "spect: from the axis to the collimator's face, or that for each view",
    "collimator": "spect: a Gaussian blur of deviation S0 + SLOPE times the distance to the face",
    "collimator_holes": "spect: in place of that, the size of the holes and the crystal's own blur, in mm",
    "normalize_columns": "scale each column to sum to 1",
    "scanner": "a preset; lengths are in mm",
    "template": "take the geometry from a STIR Interfile header, or from a CT scan's own file",
    "crystals": "in place of a cylinder: a table of x, y, z in mm and perhaps an efficiency, a STIR crystal map, CASToR's .lut or .geom, or YRT-PET's .json",
    "crystal_size": "distance: the width of a crystal's face; their spacing unless given",
    "min_angle": "with --crystals: the least angle, about the axis, between two that form a line (default 0)",
    "rings": "detector rings",
    "detectors": "detectors in a ring",
    "ring_radius": "inner radius plus depth of interaction",
    "ring_pitch": "distance between rings",
    "span": "axial compression; 1 unless the preset has another, and 2 is GE's layout",
    "max_ring_difference": "rings - 1 unless the preset has another",
    "segment_order": "-S..+S, or 0, +1, -1, ...; ascending but for the GE presets",
    "segments": "in place of the span, each segment's least and greatest ring difference, in data order",
    "mash": "neighbouring views merged into one (default 1)",
    "arc_corrected": "bins are evenly spaced, by --bin-width",
    "tilt": "the view offset; it costs the mirror symmetries (default 0)",
    "merge": "how the lines of response in one bin combine; sum suits raw counts (default mean)",
    "transpose": "an imported file holds the matrix transposed; for data, see --axes",
    "join": "how several files make one matrix: one below another, side by side, or added up (default rows)",
    "support": "a mask: the matrix's columns are its pixels that are not 0, and images have its shape",
    "index_base": "row, column, value triplets: the first index",
    "matrix_shape": "the size of a file's matrix, where it does not say; the largest indices unless given",
    "symmetry": "fold the symmetries that the matrix has (default auto)",
    "decimal": "text files: the decimal mark, where the file leaves it open",
    "psf": "a Gaussian blur of the image, in both products",
    "tof_bins": "PET data are [tof, sinogram, view, bin]",
    "tof_bin_width": "a time bin, as a length along the line",
    "patient_position": "head or feet first; supine, prone, or on the right or left side. It places NIfTI images, and is HFS unless a header says",
    "scanner_axes": "the program whose x, y and z the scanner has; stir, unless the crystals' file says",
    "tof_fwhm": "time-of-flight resolution, as a length along the line",
    "scatter": "auto estimates the scatter and adds it to r; PET simulates it from the mu-map (default none)",
    "save_scatter": "write the estimate of --scatter auto, in counts, as --additive takes it",
    "energy_window": "for scatter: the energies that are counted, in keV; a header's unless given",
    "energy_resolution": "for scatter: the FWHM at 511 keV as a share, such as 0.12; a header's unless given",
    "frames": "the edges of time frames, in seconds: of events, or of a batch of PET or SPECT data. The image is [frame, slice, row, col], in counts a second",
    "duration": "of the acquisition, in seconds, in place of the file's; the image is in counts a second",
    "half_life": "correct for decay back to time 0; auto is the header's, which serves beside --frames, --duration or --calibration too",
    "calibration": "multiplies counts a second to give Bq/ml; auto is the header's, which serves beside --frames, --duration or --half-life too",
    "algorithm": "the method; a CT scan with no --matrix takes fbp, or fdk for a cone, or sart for a helix and for --vectors that those cannot take; PET and SPECT with no --matrix take osem (default mlem)",
    "iterations": "full passes over the data; without it, pwls and svrg go on until they are near the optimum (default 10)",
    "subsets": "groups of views; auto picks a count that keeps the fast path, and is what osem and sart take with no --matrix (default 1)",
    "subset_scheme": "which views go together; symmetric keeps mirror views in one subset, and is the fastest (default symmetric)",
    "subset_labels": "a subset's number for each row, or for each view, in place of --subsets",
    "seed": "for random choices (default 0)",
    "relax": "the step of sart, sirt, kaczmarz, hbir and asd-pocs (default 1)",
    "relax_decay": "iteration n, from 0, steps by L F^n (default 1)",
    "start": "the start image; 1 for the EM methods, mean for hbir and svrg, fbp for pwls, else 0",
    "min": "lower bound on the image; pwls has 0 unless given",
    "max": "upper bound on the image",
    "mask": "pixels where it is 0 stay 0",
    "post_filter": "smooth the result with a Gaussian, in your unit of length",
    "prior": "pwls, svrg, map-em and cgls: the penalty; with --beta auto, the one that suits the method, and with --delta, huber (default quadratic)",
    "prior_matrix": "the L of the tikhonov prior, with a column for each pixel; the identity unless given",
    "guide": "an image, such as an MR or CT, whose edges the prior spares",
    "beta": "the penalty's weight; auto, the default of svrg and pwls, goes by the data's noise and scale, and discrepancy leaves a residual of --noise",
    "noise": "for --beta discrepancy: the deviation of one bin's noise",
    "sharpness": "each step up halves --beta auto, and each step down doubles it (default 0)",
    "gamma": "how far the relative-difference prior spares edges (default 2)",
    "delta": "the difference beyond which the huber and tv priors grow linearly; auto unless given",
    "weights": "pwls: each bin's weight; the counts if the data are raw, else 1",
    "tv_steps": "asd-pocs: descent steps in an iteration (default 20)",
    "tv_alpha": "asd-pocs: the first step's length, as a share of SART's change (default 0.002)",
    "tv_residual": "asd-pocs: the residual that counts as fitting the data (default 0)",
    "filter": "fbp, fdk and gridrec: the window (default ramp)",
    "filter_cutoff": "the window ends at this share of the bins' Nyquist frequency (default 1)",
    "stop_change": "stop when an iteration changes the image by less than this share",
    "stop_residual": "stop when the residual is below this",
    "stop_error": "stop when the percentage error against --reference is below this",
    "reference": "the true image: report quality figures for each iteration",
    "regions": "an image of labels for regional figures: 1 is the background, 2 and up are features",
    "check": "also run on the fly, or fourier as strip, and fail if the images differ",
    "views_per_volume": "a time series: each N stored views make a volume, and the image is [time, slice, row, col]",
    "turn_per_volume": "how much further each volume of a time series starts than the last, such as 180 or 0; from the angles or the data unless given",
    "slab": "solve so many slices, or planes of fdk's volume, at a time; by their memory unless given",
    "report": "write each iteration's figures and timings",
    "checkpoint": "save the solver's state at the end, on an interrupt, and as it goes",
    "checkpoint_seconds": "least time between two checkpoints (default 60)",
    "resume": "continue from a checkpoint, up to --iterations in all",
    "normalization": "n in y = n a (A x) + r: each bin's efficiency",
    "attenuation": "a: the fraction of photons that survive",
    "efficiencies": "PET: a factor for each crystal, and 0 for a dead one",
    "gap_every": "PET: detectors 0, N, 2N, ... of each ring are gaps; 9 for an mMR's list mode",
    "mu_map": "an image that gives a = exp(-A mu), or in SPECT each voxel's survival; per unit of length, or per cm in Interfile and from YRT-PET",
    "ct": "a CT in Hounsfield units, in place of --mu-map; it is placed by its position",
    "isocenter": "the scanner's centre in DICOM's coordinates of the patient, which places a CT and the image; 0 unless the data say",
    "mu_offset": "moves the mu-map by so much along the scanner's axes",
    "additive": "r: randoms plus scatter",
    "events": "list mode: a table with a row for each event, or a scanner's own file, in place of --data",
    "frame": "keep the events from START up to, not including, END seconds",
    "event_fields": "what follows the crystals in a YRT-PET record; tof with --tof-fwhm, else none",
    "randoms": "whether a file's delayeds give an estimate of the randoms (default delayeds)",
    "sensitivity": "a saved sensitivity image; computed from the scanner unless given",
    "save_sensitivity": "write the sensitivity image",
    "slices": "of a stack: slice A, or A up to but not including B; 0-based, and from the end if negative",
    "axes": "the data's axes, slowest first, in any order; bin,view for one slice",
    "white": "the data are counts with this open beam: take -ln((data - dark) / (white - dark))",
    "dark": "dark frames, for --white or a file's own white frames",
    "photopeak": "SPECT: the energy window to read, by its number from 1 or by the photons' energy",
    "monitor": "NXtomo: divide the counts by control/data; done where the frames follow it, unless --monitor=no",
    "all_flats": "average every flat and dark, also those that disagree with the others",
    "raw_shape": "raw files: the array's shape, the slowest axis first",
    "raw_type": "raw files: the number type; MRC: whether its integers have a sign",
    "raw_order": "raw files: the byte order (default little)",
    "raw_offset": "raw files: the length of a header to skip (default 0)",
    "take_views": "keep these views, as a Python slice would",
    "take_bins": "keep these bins, likewise",
    "downsample": "average N x N detector pixels (default 1)",
    "background": "subtract this level from the line integrals; auto is what air reads, and is done for a scan with no --matrix",
    "mend": "fill in dead pixels, lone hot ones and zingers; done for a scan with no --matrix, unless --mend=no",
    "paganin": "retrieve phase: divide the transmission's spectrum by 1 + ALPHA f^2, for f in cycles per unit of length at the object",
    "delta_beta": "retrieve phase as --paganin does, for a material with this ratio of delta to beta",
    "energy": "for --delta-beta: the beam's energy; the file's unless given",
    "propagation_distance": "for --delta-beta: from the object to the detector; that of the fan, the cone or the file unless given",
    "drift": "follow a beam that changes: scale each view by its air, and interpolate between flats of several times",
    "destripe": "remove the stripes that make rings",
    "stripe_filter": "how --destripe does it: it subtracts each bin's offset, or sorts each bin's values over the views; the latter where --stripe-width is given",
    "stripe_width": "the bins in the sorting filter's median (default 21)",
    "beam_hardening": "a line integral p becomes p + C2 p^2 + C3 p^3; auto makes an object of one material flat",
    "blank_views": "fill in these views from their neighbours; found from the data for a scan with no --matrix",
    "pad": "extend projections that the object overhangs; done for a scan with no --matrix that needs it, unless --pad=no",
    "pad_attenuation": "padding goes on as a disc of this attenuation per bin, or fades as a cosine if it is 0; found from the data for a scan with no --matrix, and else 0",
    "outside": "iterative methods: solve coarsely for what lies outside the grid, and take it from the data; done for a scan with no --matrix that needs it, unless --outside=no",
    "backend": "auto takes a real GPU if there is one (default auto)",
    "device": "which of the back end's devices, as `sysmat devices` numbers them",
    "threads": "CPU threads; all unless given",
    "memory": "cap on the matrix bytes held at once, such as 256M; the rest streams",
    "on_the_fly": "compute the weights at each use",
    "isa": "the CPU kernels (default auto)",
    "kernels": "CUDA: cuSPARSE, our own tiled kernels, or whichever a moment's timing finds faster (default auto)",
    "time_kernels": "on a device: wait for each kernel, and give its time in --report",
    "backprojector": "backproject with another model, on the fly: an unmatched pair, for study",
    "type": "what the file holds; whole numbers span --window, or else a robust range that is printed",
    "window": "the values that --type stores as 0 and its greatest, or that a PNG shows as black and white",
    "matrix": "an .smx file, a recipe, or any importable matrix; or a pattern that names its parts",
    "save_recipe": "write the geometry and the choices, to repeat the run with as --matrix",
    "unit": "what your lengths are in, and so what values are per; a file's own lengths are converted. mm, or bins where no length is known",
    "layout": "the order in which weights are stored (default csr)",
    "precision": "bits in a weight; 16 errs by at most 1/65534 of the row's largest (default 32)",
}

# Every flag, with the words that it takes as its value.
WORDS: dict[str, list[str]] = {
    "isa": ["auto", "portable", "avx2", "avx512", "neon"],
    "axes": [],
    "white": ["air"],
    "dark": [],
    "photopeak": [],
    "raw-shape": [],
    "raw-type": ["int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float16", "float32", "float64"],
    "raw-order": ["little", "big"],
    "raw-offset": [],
    "take-views": [],
    "take-bins": [],
    "downsample": [],
    "pad": [],
    "import": [],
    "output": [],
    "dry-run": [],
    "json": [],
    "quiet": [],
    "matrix": [],
    "data": [],
    "save-recipe": [],
    "unit": ["mm", "cm", "m", "um", "nm", "bins"],
    "type": ["float32", "uint8", "uint16"],
    "window": [],
    "save-every": [],
    "event-fields": ["none", "tof", "randoms"],
    "mu-map": [],
    "ct": [],
    "isocenter": [],
    "mu-offset": [],
    "modality": ["ct", "pet", "nm"],
    "seed": [],
    "counts": [],
    "keep-scale": [],
    "regions": [],
    "image": [],
    "pixel": [],
    "threads": [],
    "save-regions": [],
    "geometry": ["parallel", "fan", "cone", "pet", "spect"],
    "range": [],
    "angles": [],
    "angle-unit": ["deg", "rad"],
    "bin-width": [],
    "center": ["auto"],
    "source-origin": [],
    "source-detector": [],
    "detector": ["flat", "curved"],
    "center-row": [],
    "laminography": [],
    "reversed": ["none", "bins", "rows", "both"],
    "sweep": [],
    "normalization": [],
    "attenuation": [],
    "efficiencies": [],
    "energy-window": [],
    "energy-resolution": [],
    "frames": [],
    "duration": [],
    "frame": [],
    "save-delayeds": [],
    "save-randoms": [],
    "method": ["ssrb", "fore"],
    "labels": [],
    "show": ["pattern", "geometry"],
    "minus": [],
    "figure": [],
    "against": [],
    "backend": ["auto", "cpu", "cuda", "opencl"],
    "device": [],
    "algorithm": ["mlem", "osem", "cosem", "sart", "sirt", "cgls", "map-em", "hbir", "asd-pocs", "fbp", "fdk", "gridrec", "pwls", "svrg", "kaczmarz"],
    "iterations": [],
    "subsets": ["auto"],
    "subset-scheme": ["symmetric", "interleaved", "contiguous", "even-odd", "random"],
    "stack": [],
    "model": ["strip", "distance", "siddon", "pixel", "gaussian", "footprint", "fourier"],
    "image-offset": [],
    "views": [],
    "first-angle": [],
    "bins": [],
    "rows": [],
    "row-height": [],
    "helix": [],
    "detector-roll": ["auto"],
    "detector-tilt": [],
    "detector-yaw": [],
    "vectors": [],
    "rays": [],
    "fwhm": [],
    "cutoff": [],
    "fwhm-along": [],
    "fwhm-radial": [],
    "orbit-radius": [],
    "collimator": [],
    "collimator-holes": [],
    "normalize-columns": [],
    "scanner": ["ge-discovery-ste", "ge-advance", "siemens-mmr", "ecat-hr-plus"],
    "template": [],
    "crystals": [],
    "crystal-size": [],
    "min-angle": [],
    "rings": [],
    "detectors": [],
    "ring-radius": [],
    "ring-pitch": [],
    "span": [],
    "max-ring-difference": [],
    "segment-order": ["ascending", "alternating"],
    "segments": [],
    "mash": [],
    "arc-corrected": [],
    "tilt": [],
    "merge": ["mean", "sum"],
    "psf": [],
    "tof-bins": [],
    "tof-bin-width": [],
    "patient-position": [],
    "scanner-axes": ["stir", "castor", "yrt-pet"],
    "tof-fwhm": [],
    "transpose": [],
    "join": ["rows", "columns", "sum"],
    "support": [],
    "index-base": ["0", "1"],
    "matrix-shape": [],
    "symmetry": ["auto", "off"],
    "decimal": ["point", "comma"],
    "layout": ["csr", "csc", "both"],
    "precision": ["32", "16"],
    "memory": [],
    "scatter": ["none", "auto"],
    "save-scatter": [],
    "half-life": ["auto", "none"],
    "calibration": ["auto", "none"],
    "subset-labels": [],
    "relax": [],
    "relax-decay": [],
    "start": ["mean", "fbp"],
    "min": ["none"],
    "max": [],
    "mask": ["circle"],
    "post-filter": [],
    "prior": ["quadratic", "relative-difference", "huber", "tv", "tikhonov"],
    "prior-matrix": [],
    "guide": [],
    "beta": ["auto", "discrepancy"],
    "noise": [],
    "sharpness": [],
    "gamma": [],
    "delta": ["auto"],
    "weights": [],
    "tv-steps": [],
    "tv-alpha": [],
    "tv-residual": [],
    "filter": ["ramp", "shepp-logan", "hann"],
    "filter-cutoff": [],
    "stop-change": [],
    "stop-residual": [],
    "stop-error": [],
    "reference": [],
    "check": [],
    "views-per-volume": [],
    "turn-per-volume": [],
    "slab": [],
    "report": [],
    "checkpoint": [],
    "checkpoint-seconds": [],
    "resume": [],
    "gap-every": [],
    "additive": [],
    "events": [],
    "randoms": ["delayeds", "none"],
    "sensitivity": [],
    "save-sensitivity": [],
    "slices": [],
    "monitor": [],
    "all-flats": [],
    "background": ["auto"],
    "mend": [],
    "paganin": [],
    "delta-beta": [],
    "energy": [],
    "propagation-distance": [],
    "drift": [],
    "destripe": [],
    "stripe-filter": ["offsets", "sorting"],
    "stripe-width": [],
    "beam-hardening": ["auto"],
    "blank-views": ["none"],
    "pad-attenuation": [],
    "outside": [],
    "on-the-fly": [],
    "kernels": ["library", "lanes", "auto"],
    "time-kernels": [],
    "backprojector": ["strip", "distance", "siddon", "pixel", "gaussian", "footprint", "fourier"],
}
