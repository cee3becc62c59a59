"""ASTRA's geometries. Each becomes vectors, or the angles that keep the fast kernels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._errors import SysmatValueError
from ._matrix import Matrix, generate

_KINDS = {"parallel": "parallel", "fanflat": "fan", "parallel3d": "parallel", "cone": "cone"}


def _grid(volume: Mapping[str, Any], axes: str) -> dict[str, Any]:
    sizes = [volume[f"Grid{name}Count"] for name in ("Col", "Row", "Slice")[: len(axes)]]
    window = volume.get("option", volume.get("options", {}))
    low, high = (
        np.array(
            [
                window.get(f"Window{end}{axis}", sign * size / 2)
                for axis, size in zip(axes, sizes, strict=True)
            ]
        )
        for end, sign in (("Min", -1), ("Max", 1))
    )
    # In 3D, ASTRA's y grows with the row.
    offset = (low + high) / 2 * ([1, -1, 1] if len(axes) == 3 else 1)
    return {"image": sizes, "pixel": (high - low) / sizes, "image_offset": offset}


def _vectors_in_3d(scan: Mapping[str, Any]) -> Any:
    if "Vectors" in scan:
        return np.asarray(scan["Vectors"], float)
    sine, cosine = np.sin(scan["ProjectionAngles"]), np.cos(scan["ProjectionAngles"])
    back, across = np.c_[sine, -cosine, 0 * sine], np.c_[cosine, sine, 0 * sine]
    is_cone = scan["type"] == "cone"
    return np.c_[
        back * (scan["DistanceOriginSource"] if is_cone else 1),
        back * (-scan["DistanceOriginDetector"] if is_cone else 0),
        across * scan["DetectorSpacingX"],
        np.tile([0, 0, scan["DetectorSpacingY"]], (len(sine), 1)),
    ]


def _views(scan: Mapping[str, Any], is_3d: bool) -> dict[str, Any]:
    if is_3d:
        sizes = {"bins": scan["DetectorColCount"], "rows": scan["DetectorRowCount"]}
        return sizes | {"vectors": _vectors_in_3d(scan) * np.tile([1, -1, 1], 4)}
    views = {"bins": scan["DetectorCount"]}
    if scan["type"].endswith("_vec"):
        return views | {"vectors": np.asarray(scan["Vectors"], float)}
    views |= {
        "angles": np.degrees(np.asarray(scan["ProjectionAngles"], float)),
        "bin_width": scan["DetectorWidth"],
    }
    if scan["type"] == "fanflat":
        near = scan["DistanceOriginSource"]
        views |= {"source_origin": near, "source_detector": near + scan["DistanceOriginDetector"]}
    return views


def from_astra(
    projection_geometry: Mapping[str, Any], volume_geometry: Mapping[str, Any], **options: Any
) -> Matrix:
    """The matrix for ASTRA's two dictionaries. `options` are those of `generate`.

    ``model="strip"``, the default in 2D, is ASTRA's strip projector, and ``"siddon"`` its line one.
    Images are as ASTRA's. So are 2D sinograms; 3D data are ASTRA's with the first two axes swapped.
    """
    kind = str(projection_geometry.get("type")).removesuffix("_vec")
    if kind not in _KINDS:
        raise SysmatValueError(
            f"the type must be one of {', '.join(_KINDS)} or their _vec, not {kind}"
        )
    is_3d = kind in ("parallel3d", "cone")
    if is_3d != ("GridSliceCount" in volume_geometry):
        raise SysmatValueError(f"a {kind} geometry needs a {3 if is_3d else 2}D volume")
    if extras := projection_geometry.get("option", projection_geometry.get("options")):
        raise SysmatValueError(f"sysmat does not take {', '.join(extras)}; use astra.geom_2vec")
    try:
        given = _grid(volume_geometry, "XYZ" if is_3d else "XY") | _views(
            projection_geometry, is_3d
        )
    except KeyError as key:
        raise SysmatValueError(f"ASTRA's geometry lacks {key}") from None
    given["geometry"] = _KINDS[kind]
    return generate(**given | options)
