"""Line integrals that know their geometry, so that a reconstruction decides nothing twice."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._decisions import Decisions
from ._errors import SysmatValueError
from ._library import Floats, is_array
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


def no_steps(geometry: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords with which a reconstruction takes its data as they are."""
    upright = {} if "vectors" in geometry else {"detector_roll": 0}
    return {"background": 0, "mend": False, "blank_views": "none"} | upright


class Prepared(np.ndarray[Any, np.dtype[np.float32]]):
    """An array of line integrals from `prepare`, which `reconstruct` takes with no keywords.

    `options` are the keywords that `reconstruct` then adds to its own: the geometry of this array,
    and no further steps. Arithmetic, ``copy`` and choosing slices of a stack keep them. Whatever
    may move views or bins leaves them None. `decisions` says what was found.
    """

    options: dict[str, Any] | None
    decisions: Decisions | None
    _found: frozenset[str]  # the options that hold only for the path that they were found with
    _has_own_path: bool  # and not the default one

    def __array_finalize__(self, source: Any) -> None:
        self.options = None
        self.decisions = getattr(source, "decisions", None)
        self._found = getattr(source, "_found", frozenset())
        self._has_own_path = getattr(source, "_has_own_path", False)

    def _like(self, values: Any) -> Prepared:
        """Other values for the same rays."""
        other: Prepared = np.asarray(values).view(Prepared)
        other.__dict__.update(self.__dict__, options=self.options and dict(self.options))
        return other

    def __array_wrap__(self, result: Any, *_: Any, **__: Any) -> Any:
        return self._like(result) if result.shape == self.shape else np.asarray(result)[()]

    def copy(self, *arguments: Any, **keywords: Any) -> Prepared:
        return self._like(super().copy(*arguments, **keywords))

    def astype(self, *arguments: Any, **keywords: Any) -> Any:
        return self._like(super().astype(*arguments, **keywords))

    def __copy__(self) -> Prepared:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Prepared:
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (np.asarray(self), self.__dict__)

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        is_stack = self.ndim == 3 and self.options is not None and "rows" not in self.options
        if not (is_stack and isinstance(key, tuple) and len(key) in (2, 3)):
            return part
        keeps_rays = all(isinstance(at, slice) and at == slice(None) for at in key[::2])
        if not (keeps_rays and isinstance(key[1], int | np.integer | slice)):
            return part
        chosen = self._like(part)
        assert chosen.options is not None
        chosen.options["axes"] = "view,row,bin" if chosen.ndim == 3 else "view,bin"
        return chosen

    def _beside(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Its own options, where the given ones do not replace or outdate them."""
        if self.options is None:
            if self._has_own_path and not given.keys() & {"angles", "range", "vectors", "geometry"}:
                raise SysmatValueError(
                    "these data were cut or moved after prepare(), so its geometry may not fit "
                    "them; give theirs, or if it does fit, **prepared.options"
                )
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
        if given.keys() & {"bin_width", "pixel"} and self.options.get("unit") == "bins":
            outdated |= {"unit", "row_height"}
        if changed & (_CUTS | {"pad", "center"}):
            outdated |= self._found & {"pad", "pad_attenuation"}
        return {k: v for k, v in self.options.items() if k not in outdated} | dict(given)


def _unpickle(values: Floats, attributes: dict[str, Any]) -> Prepared:
    prepared = values.view(Prepared)
    prepared.__dict__.update(attributes)
    return prepared


def scan_options(data: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a call on a scan, with those that its data imply."""
    given = {name: value for name, value in options.items() if value is not None}
    if isinstance(data, Prepared) and "matrix" not in given:
        given = data._beside(given)
    states_scanner = given.keys() & {"geometry", "matrix", "scanner", "template", "crystals"}
    return given | {"geometry": "parallel"} if is_array(data) and not states_scanner else given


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
    if decisions.unit == "bins":
        geometry["unit"] = "bins"
        for name in ("bin_width", "row_height"):
            if geometry.get(name) == 1:
                del geometry[name]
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
    prepared._has_own_path = options["geometry"] != "parallel" or len(options.keys() & _PATH) > 1
    return prepared


def states_geometry(options: Mapping[str, Any]) -> bool:
    return any(options.get(name) is not None for name in GeometryOptions.__annotations__)
