"""The steps of a CT scan, as functions. The library runs them just as it does in a solve."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from ctypes import byref, c_void_p
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ._decisions import decisions_of
from ._errors import SysmatTypeError, SysmatValueError, SysmatWarning
from ._keywords import lists
from ._library import Call, Floats, PathLike, as_floats, callers_level, is_array, take_json, view_of
from ._options import ScanOptions, StepOptions
from ._prepared import Prepared, as_prepared, no_steps, scan_options, states_geometry, with_geometry

if TYPE_CHECKING:
    from typing_extensions import Unpack

Data = ArrayLike | PathLike

# A transmission of exp(-50) is still a float32, and no scan comes near it.
_MOST_LINE_INTEGRAL = 50
_STEPS = ("drift", "mend", "downsample", "paganin", "destripe", "beam_hardening", "pad")


def _hand_over(call: Call, data: Data, options: Mapping[str, Any]) -> tuple[int | None, int]:
    if is_array(data):
        return call.array(cast(ArrayLike, data)), call.options(options)
    return None, call.options({**options, "data": data})


@lists(ScanOptions)
def prepare(data: Data, **options: Unpack[ScanOptions]) -> Floats:
    """The line integrals that ``reconstruct(data, **options)`` would solve.

    `data` is a scan's file, or an array of counts or line integrals. The result is ``[view, bin]``
    or ``[view, row, bin]``, or ``[time, view, row, bin]`` for a time series. It is a `Prepared`
    array, which knows its geometry, so ``reconstruct(prepare(data))`` gives the image of
    ``reconstruct(data)``. Padding is left to `reconstruct`, unless ``pad=True`` asks for it.
    """
    given = scan_options(data, options)
    with Call() as call:
        report = c_void_p()
        call.callback(lambda: take_json(report))
        values = view_of(call.take_array("prepare", *_hand_over(call, data, given), byref(report)))
        _refuse_if_blank(values)
        prepared = with_geometry(values.copy(), decisions_of(take_json(report), call.said), given)
    if isinstance(data, Prepared) and data.options and isinstance(prepared, Prepared):
        prepared._found |= data._found - {k for k, v in options.items() if v is not None}
    return prepared


@lists(StepOptions)
def find_center(data: Data, **options: Unpack[StepOptions]) -> float:
    """The fractional 0-based bin that the axis projects to, as ``center=`` takes it.

    It counts the bins of `data`, also with ``take_bins`` or ``downsample``. Raises ValueError where
    the data cannot tell, and warns where they are not sure.
    """
    if options.get("slices") is not None:
        rows = prepare(data, **cast(ScanOptions, options))
        if isinstance(rows, Prepared) and rows.decisions:
            steps = rows.decisions.report["preparation"]
            center = find_center(rows) - (steps.get("padding", [0])[0] if options.get("pad") else 0)
            center = (center + 0.5) * steps.get("downsample", 1) - 0.5 + steps.get("first_bin", 0)
            return round(float(center), 2)
    given = scan_options(data, options)
    if isinstance(data, Prepared):
        unwanted = {"center", "detector_roll", "pad", "pad_attenuation", "unit"} - options.keys()
        unwanted |= {"image", "pixel", "image_offset", "model", "slices", "outside"}
        wanted = StepOptions.__annotations__.keys() - unwanted
        given = {name: value for name, value in given.items() if name in wanted or name in options}
    with Call() as call:
        return float(call.json("find_center", *_hand_over(call, data, given))["center"])


def _without_geometry(data: ArrayLike, options: Mapping[str, Any]) -> Floats:
    with Call() as call:
        values = view_of(call.take_array("correct", call.array(data), call.options(options))).copy()
    _refuse_if_blank(values)
    origin = as_prepared(data)
    return values if origin is None else cast(Floats, origin._moved(values))


def _refuse_if_blank(values: Floats) -> None:
    if values.size and not np.isfinite(values).any():
        raise SysmatValueError(
            "every bin of the data is NaN or infinite, or has no counts to take the logarithm of; "
            "counts and `white` must both be above `dark`, or above 0"
        )


def _refuse_other_steps(step: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    for name in _STEPS:
        if name not in step and options.get(name) is not None and options[name] is not False:
            raise SysmatTypeError(f"`{name}` is a step of its own; prepare() takes several at once")


def _apply(
    data: Data, step: Mapping[str, Any], options: Mapping[str, Any], needs_geometry: bool = False
) -> Floats:
    """Does that step, and no other. A geometry is used where there is one."""
    _refuse_other_steps(step, options)
    given = {name: value for name, value in {**options, **step}.items() if value is not None}
    if isinstance(data, Prepared) and data.options is not None:
        return prepare(data, **given)
    if is_array(data) and not (needs_geometry or states_geometry(given) or "slices" in given):
        return _without_geometry(cast(ArrayLike, data), given)
    idle = no_steps(given)
    if not is_array(data):  # the file says whether it holds counts, and how its detector stands
        idle = {name: idle[name] for name in ("mend", "blank_views")}
    return prepare(data, **(idle | given))


@lists(StepOptions)
def flat_field(data: Data, white: Any = None, dark: Any = None, **options: Any) -> Floats:
    """From counts to line integrals: ``-ln((data - dark) / (white - dark))``.

    `white` and `dark` are numbers, frames or stacks of frames. ``white="air"`` takes the open beam
    from the frames' edges. A scan's file may have its own. A bin whose counts or `white` are not
    above `dark` gives NaN, with a warning; `mend` fills those in, and a solve leaves them out.
    """
    if white is None and is_array(data):
        raise SysmatValueError('an array has no flats; give `white`, which may be "air"')
    lines = _apply(data, {"white": white, "dark": dark}, options)
    if gaps := np.count_nonzero(np.isnan(lines)):
        warnings.warn(
            f"{gaps} of {lines.size} bins have no counts or no open beam, and are NaN; "
            "mend() fills them in, and a solve leaves them out",
            SysmatWarning,
            stacklevel=callers_level(),
        )
    return lines


@lists(StepOptions)
def mend(data: Data, **options: Any) -> Floats:
    """Fills in zingers, dead pixels and lone hot ones. Other line integrals stay as they are."""
    if not is_array(data) or options.get("white") is not None:
        return _apply(data, {"mend": True}, options)
    _refuse_other_steps({"mend": True}, options)
    if options.keys() - {"threads", "mend"}:
        return mend(_apply(data, {}, options | {"mend": None}))
    # Zingers are told by their counts, so the library gets the transmission.
    lines = as_floats(cast(ArrayLike, data))
    if np.mean(np.abs(lines) > _MOST_LINE_INTEGRAL) > 0.01:
        raise SysmatValueError("mend takes line integrals; for counts, give `white`")
    transmission = np.exp(-np.maximum(lines, -_MOST_LINE_INTEGRAL))
    mended = _without_geometry(transmission, options | {"white": 1, "mend": True})
    np.copyto(mended, lines, where=np.abs(mended - lines) < 1e-5 * (1 + np.abs(mended)))
    origin = as_prepared(data)
    return mended if origin is None else origin.like(mended)


@lists(StepOptions)
def destripe(data: Data, **options: Any) -> Floats:
    """Removes the stripes that make rings. The axis is in the middle unless ``center`` says."""
    return _apply(data, {"destripe": True}, options)


@lists(StepOptions)
def drift(data: Data, **options: Any) -> Floats:
    """Follows a beam that changes, by making the air of each view read 0."""
    return _apply(data, {"drift": True}, options)


@lists(StepOptions)
def beam_hardening(
    data: Data, coefficients: float | Sequence[float] | str = "auto", **options: Any
) -> Floats:
    """Makes each line integral p into p + C2 p^2 + C3 p^3, for `coefficients` C2 or (C2, C3).

    ``"auto"`` finds those that make an object of one material flat, which takes the scan's
    geometry. They are then in the result's ``decisions``.
    """
    is_sought = isinstance(coefficients, str) and coefficients.lower() == "auto"
    return _apply(data, {"beam_hardening": coefficients}, options, is_sought)


@lists(StepOptions)
def paganin(data: Data, alpha: float | None = None, **options: Any) -> Floats:
    """Retrieves phase: divides the transmission's spectrum by 1 + alpha f^2.

    f is in cycles per unit of length at the object, and so per bin unless ``bin_width`` is given.
    In place of `alpha`, give ``delta_beta`` with ``energy`` and ``propagation_distance``.
    """
    if alpha is None and options.get("delta_beta") is None:
        raise SysmatValueError("give `alpha`, or `delta_beta`")
    return _apply(data, {"paganin": alpha}, options, alpha is None)


@lists(StepOptions)
def pad(data: Data, **options: Any) -> Floats:
    """Extends projections that the object overhangs, by half of their bins at each end.

    They fade as a cosine; or with a geometry, go on as a disc would, as they do in a solve.
    """
    return _apply(data, {"pad": True}, options, options.get("pad_attenuation") is not None)


@lists(StepOptions)
def downsample(data: Data, factor: int, **options: Any) -> Floats:
    """Averages `factor` x `factor` detector pixels. With ``white``, it averages transmissions."""
    return _apply(data, {"downsample": factor}, options)
