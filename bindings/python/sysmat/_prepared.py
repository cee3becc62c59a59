"""Line integrals that know their geometry, so that a reconstruction decides nothing twice."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._decisions import Decisions
from ._errors import SysmatValueError
from ._library import Floats, as_floats, is_array
from ._messages import Assumed
from ._options import CorrectionOptions, GeometryOptions

_GRID = {"image", "pixel", "image_offset"}
_ANGLES = {"angles", "angle_unit", "range"}
_PATH = _ANGLES | {"geometry", "vectors", "helix", "laminography", "detector", "reversed"}
_PATH |= {"source_origin", "source_detector"}
_DETECTOR = {"views", "rows", "bins", "bin_width", "row_height", "center", "center_row"}
_CUTS = {"downsample", "take_bins"}
_SPENT = (CorrectionOptions.__annotations__.keys() - {"outside"}) | _PATH | _DETECTOR
_SPENT |= {"first_angle", "detector_roll", "detector_tilt", "detector_yaw"}
_SPENT |= {"views_per_volume", "turn_per_volume"}
_ELEMENTWISE = {np.where, np.clip, np.nan_to_num, np.copy, np.round, np.around, np.real}


def no_steps(geometry: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords with which a reconstruction takes its data as they are."""
    upright = {} if "vectors" in geometry else {"detector_roll": 0}
    return {"background": 0, "mend": False, "blank_views": "none"} | upright


class Prepared(np.ndarray[Any, np.dtype[np.float32]]):
    """An array of line integrals from `prepare`, which `reconstruct` takes with no keywords.

    `options` are the keywords that `reconstruct` then adds to its own: the geometry of this array,
    and no further steps. Arithmetic, ``copy`` and choosing slices of a stack keep them. Any other
    array that NumPy makes of it has None, and is refused until it is given a geometry, by keywords
    or with `like`. `decisions` says what was found.
    """

    # Every new array starts without options. Only `like` gives it some.
    options: dict[str, Any] | None
    decisions: Decisions | None
    _found: frozenset[str]  # the options that hold only for the path that they were found with
    _needs: frozenset[str]  # those that no default stands for, and that the data cannot tell

    def __array_finalize__(self, source: Any) -> None:
        self.options = None
        self.decisions = getattr(source, "decisions", None)
        self._found = getattr(source, "_found", frozenset())
        self._needs = getattr(source, "_needs", frozenset())

    def like(self, values: ArrayLike) -> Prepared:
        """Other values for the same rays, with this array's geometry. Masked ones become NaN."""
        if np.shape(values) != self.shape:
            raise SysmatValueError(
                f"like() takes values of the shape {self.shape}, not {np.shape(values)}"
            )
        other: Prepared = self._moved(as_floats(values) if np.ma.isMA(values) else values)
        other.options = self.options and dict(self.options)
        return other

    def _moved(self, values: Any) -> Any:
        """Values that were made of these, and may be for other rays."""
        other = np.asarray(values).view(Prepared)
        other.__array_finalize__(self)
        return other

    def _derive(self, result: Any, operands: Sequence[Any], is_elementwise: bool) -> Any:
        """Marks what NumPy made. Smaller operands are broadcast, and so move no ray."""
        if type(result) in (tuple, list):
            return type(result)(self._derive(part, operands, is_elementwise) for part in result)
        if isinstance(result, np.ma.MaskedArray):
            return np.ma.MaskedArray(self._moved(result.data), result.mask)
        if type(result) not in (np.ndarray, Prepared) or result.ndim == 0:
            return result
        whole = [one for one in operands if isinstance(one, Prepared) and one.shape == result.shape]
        if is_elementwise and whole and all(_agree(one, whole[0]) for one in whole):
            return whole[0].like(result)
        return self._moved(result)

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **keywords: Any) -> Any:
        targets = keywords.get("out", ())
        plain = {name: _plain(value) for name, value in keywords.items()}
        result = getattr(ufunc, method)(*_plain(inputs), **plain)
        result = self._derive(result, inputs, method == "__call__" and ufunc.signature is None)
        if not targets:
            return result
        results = list(result) if len(targets) > 1 else [result]
        for index, target in enumerate(targets):
            if isinstance(target, Prepared) and isinstance(results[index], Prepared):
                target.__dict__.update(results[index].__dict__)
            if target is not None:
                results[index] = target
        return tuple(results) if len(targets) > 1 else results[0]

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        result = super().__array_function__(function, types, arguments, keywords)
        operands = [*arguments, *keywords.values()]
        if any(result is operand for operand in operands):
            return result
        return self._derive(result, operands, function in _ELEMENTWISE)

    def copy(self, *arguments: Any, **keywords: Any) -> Prepared:
        return self.like(super().copy(*arguments, **keywords))

    def astype(self, *arguments: Any, **keywords: Any) -> Any:
        return self.like(super().astype(*arguments, **keywords))

    def round(self, *arguments: Any, **keywords: Any) -> Any:
        return self.like(super().round(*arguments, **keywords))

    def __copy__(self) -> Prepared:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Prepared:
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (np.asarray(self), self.__dict__)

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        taken = None if self.options is None else _taken(key, self.shape)
        if self.options is None or taken is None:
            return part
        is_cut = [at != range(size) for at, size in zip(taken, self.shape, strict=True)]
        is_stack = self.ndim == 3 and "rows" not in self.options
        if not any(is_cut):
            part.options = dict(self.options)
        elif is_stack and is_cut == [False, True, False]:
            part.options = _for_slices(self.options, taken[1])
            part._needs = _needs_of(part.options)
        return part

    def _refuse_without_geometry(self, given: Mapping[str, Any]) -> None:
        missing = set(self._needs - given.keys())
        if given.keys() & {"angles", "range", "vectors"}:
            missing -= {"angles", "range", "vectors", "views", "first_angle"}
        if "vectors" in given:
            missing &= {"geometry"}
        if self.ndim < 3:
            missing -= {"row_height", "center_row"}
        if missing:
            names = sorted("angles" if name == "views" else name for name in missing)
            raise SysmatValueError(
                "these data were cut or moved after prepare(), so its geometry may not fit them; "
                f"give their `{'`, `'.join(names)}`, or use prepared.like(data) if it does fit"
            )

    def _beside(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Its own options, where the given ones do not replace or outdate them."""
        if self.options is None:
            self._refuse_without_geometry(given)
            return dict(given)
        if given.keys() & {"white", "dark"}:
            raise SysmatValueError(
                "prepared data are line integrals already; leave `white` and `dark` out"
            )
        changed = {k for k in given if not np.array_equal(given[k], self.options.get(k, ()))}
        outdated: set[str] = set()
        if changed & _PATH:
            outdated |= self._found
        if given.keys() & {"angles", "range", "vectors"}:
            outdated |= _ANGLES
        if changed & (_GRID | _DETECTOR | _CUTS):
            outdated |= self._found & _GRID
        own = dict(self.options)
        if given.keys() & {"bin_width", "pixel"} and own.get("unit") == "bins":
            outdated |= {"unit"}
            if "row_height" in own:  # it was in bins, which now have a length
                width = given.get("bin_width", own.get("bin_width", given.get("pixel")))
                own["row_height"] *= float(np.ravel(width)[0]) / own.get("bin_width", 1)
        if changed & (_CUTS | {"pad", "center"}):
            outdated |= self._found & {"pad", "pad_attenuation"}
        return {k: v for k, v in own.items() if k not in outdated} | dict(given)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return np.asarray(value) if isinstance(value, Prepared) else value


def _agree(one: Prepared, other: Prepared) -> bool:
    first, second = one.options, other.options
    if first is None or second is None or first.keys() != second.keys():
        return False
    return all(np.array_equal(first[name], second[name]) for name in first)


def _taken(key: Any, shape: tuple[int, ...]) -> list[range | int] | None:
    """What an index takes of each axis. None unless it is made of whole numbers and slices."""
    parts = list(key) if isinstance(key, tuple) else [key]
    if not all(at is ... or type(at) in (int, slice) or isinstance(at, np.integer) for at in parts):
        return None
    if ... not in parts:
        parts.append(...)
    rest = parts.index(...)
    parts[rest : rest + 1] = [slice(None)] * (len(shape) + 1 - len(parts))
    return [range(size)[at] for at, size in zip(parts, shape, strict=True)]


def _for_slices(options: Mapping[str, Any], taken: range | int) -> dict[str, Any]:
    """The options of one slice of a stack, or of several."""
    if isinstance(taken, int):
        return {k: v for k, v in options.items() if k != "row_height"} | {"axes": "view,bin"}
    if abs(taken.step) == 1:
        return dict(options)
    height = options.get("row_height", options.get("bin_width", 1))
    return {**options, "row_height": height * abs(taken.step)}


def _needs_of(options: Mapping[str, Any]) -> frozenset[str]:
    """`views` stands for angles that were left to the default."""
    stated = _PATH | {"first_angle", "bin_width", "row_height", "center_row"}
    needs = (options.keys() & stated) - {"angle_unit"}
    idle = {"geometry": "parallel", "reversed": "none", "detector": "flat", "first_angle": 0}
    idle["row_height"] = options.get("bin_width", 1)
    needs -= {name for name, value in idle.items() if options.get(name) == value}
    return frozenset(needs if needs & {"angles", "range", "vectors"} else needs | {"views"})


def as_prepared(data: Any) -> Prepared | None:
    """The data, if they come from `prepare`. Under a mask, they have lost their geometry."""
    values = data.data if isinstance(data, np.ma.MaskedArray) else data
    return values if isinstance(values, Prepared) else None


def _unpickle(values: Floats, attributes: dict[str, Any]) -> Prepared:
    prepared = values.view(Prepared)
    prepared.__dict__.update(attributes)
    return prepared


def scan_options(data: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a call on a scan, with those that its data imply."""
    given = {name: value for name, value in options.items() if value is not None}
    prepared = as_prepared(data)
    if prepared is not None and "matrix" not in given:
        given = prepared._beside(given)
    states_scanner = given.keys() & {"geometry", "matrix", "scanner", "template", "crystals"}
    if is_array(data) and not states_scanner:
        given["geometry"] = Assumed("parallel")
    return given


def _geometry_of(decisions: Decisions, is_padded: bool) -> dict[str, Any]:
    """Of the prepared array. The recipe counts bins with the padding that a solve would add."""
    wanted = _PATH | _DETECTOR | {"first_angle"} | _GRID
    geometry = {name: value for name, value in decisions.geometry.items() if name in wanted}
    if not is_padded:
        before, after = decisions.corrections.get("padding", (0, 0))
        geometry["bins"] -= before + after
        geometry["center"] -= before
    if "angles" in geometry:
        geometry["angle_unit"] = "deg"
    if "rows" not in geometry and "reversed" in geometry:  # a stack's have been put in order
        geometry["reversed"] = "bins" if geometry["reversed"] in ("bins", "both") else "none"
    if "rows" not in geometry and "pixel" in geometry:  # the recipe is that of one slice
        geometry["pixel"] = geometry["pixel"][:2]
    if "rows" not in geometry and decisions.voxel_size and len(decisions.voxel_size) == 3:
        magnified = geometry.get("source_detector", 1) / geometry.get("source_origin", 1)
        height = decisions.voxel_size[0] * magnified
        if np.isfinite(height) and not np.isclose(height, geometry.get("bin_width", 1), atol=0):
            geometry["row_height"] = height
    if decisions.unit == "bins":
        geometry["unit"] = "bins"
        if geometry.get("row_height") == geometry.get("bin_width", 1):
            del geometry["row_height"]
        if geometry.get("bin_width") == 1:
            del geometry["bin_width"]
    return geometry


def with_geometry(values: Floats, decisions: Decisions, given: Mapping[str, Any]) -> Floats:
    """The result of `prepare`. Data for a matrix that is at hand need no geometry of their own."""
    steps = decisions.report.get("preparation", {})
    if "matrix" in given or "found_center" not in steps:
        return values
    is_padded = "pad" in given and "padding" in steps
    options = _geometry_of(decisions, is_padded) | no_steps(given)
    options |= {name: value for name, value in given.items() if name not in _SPENT}
    if "volume_angles" in steps:
        first = options["angles"]
        options["angles"] = np.ravel([own or first for own in steps["volume_angles"]])
    else:
        options["axes"] = "view,row,bin" if values.ndim == 3 else "view,bin"
    if "rows" in options and "slices" in given:
        options["slices"] = given["slices"]
    if is_padded or "padding" not in steps:
        options["pad"] = False
    elif "pad_attenuation" in steps:
        options["pad_attenuation"] = steps["pad_attenuation"]

    prepared = values.view(Prepared)
    prepared.options, prepared.decisions = options, decisions
    found = {"center", "detector_roll"} if steps["found_center"] else set()
    prepared._found = frozenset(found | ((_GRID | {"pad", "pad_attenuation"}) - given.keys()))
    prepared._needs = _needs_of(options)
    return prepared


def states_geometry(options: Mapping[str, Any]) -> bool:
    return any(options.get(name) is not None for name in GeometryOptions.__annotations__)
