"""A solved sample on its mesh: a curve in 1D, a map in 2D, a cut in 3D."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize

from reliability_fem.arrays import Floats, Ints
from reliability_fem.options import check_choice
from reliability_fem.report.axes import BLUE, RED, axes, label, tidy
from reliability_fem.report.fonts import add_fallbacks
from reliability_fem.result.records import Snapshot

_RING = [(0, 1), (1, 2), (2, 3), (3, 0)]
_EDGES = {
    "tetrahedron": list(combinations(range(4), 2)),
    "hexahedron": [*_RING, *((a + 4, b + 4) for a, b in _RING), *((a, a + 4) for a in range(4))],
}


def main_data(sample: Snapshot) -> dict[str, str]:
    """Return the names of the sample's ``"field"`` and, if it has one, its ``"solution"``."""
    field, *others = sample.cell_data
    return dict(zip(("field", "solution"), (field, *sample.point_data, *others), strict=False))


def snapshot(
    sample: Snapshot,
    name: str | None = None,
    *,
    ax: Axes | None = None,
    scale_with: Sequence[Snapshot] = (),
    units: Mapping[str, str] | None = None,
) -> Axes:
    """Show a solved sample's random field, or its data `name`, with its particle paths.

    A vector is shown by its length. Give the same samples as `scale_with` to several plots, and
    they share a colour scale that covers them. `units` is a result's.
    """
    ax = axes(ax)
    roles, units = main_data(sample), units or {}
    name = roles["field"] if name is None else name
    check_choice("name", name, [*sample.cell_data, *sample.point_data])
    role = next((role for role, main in roles.items() if main == name), "")
    values, title = _cell_values(sample, name)
    title, length = (
        label(title, units.get(name, units.get(role)), role),
        units.get("length", "mesh units"),
    )
    every = np.concatenate([_cell_values(s, name)[0] for s in scale_with or [sample]])
    norm = _norm(every, may_be_log=role == "field")
    if sample.cell_type == "interval":
        x = sample.points[sample.cells, 0].mean(axis=1)
        ax.plot(np.sort(x), values[np.argsort(x)], color=BLUE)
        ax.set_yscale("log" if isinstance(norm, LogNorm) else "linear")
        ax.update_datalim(np.array([(x[0], norm.vmin), (x[0], norm.vmax)]))
        ax.autoscale_view()
        tidy(ax, label("x", length), title)
        return ax
    shown, where = [0, 1], ""
    polygons: Any = sample.points[sample.cells][:, :, :2]
    cells = np.arange(len(values))
    if sample.cell_type in _EDGES:
        axis, position = _cutting_plane((scale_with or [sample])[0])
        shown = [a for a in range(3) if a != axis]
        where = f", cut at {'xyz'[axis]} = {position:.3g}"
        polygons, cells = _cut(sample, axis, position)
    patches = PolyCollection(polygons, array=values[cells], norm=norm, antialiased=False)
    patches.set(linewidth=0, rasterized=True)
    ax.add_collection(patches)
    for path in sample.paths:
        ax.plot(*path[:, shown].T, color="white", linewidth=3.2, clip_on=False)
        ax.plot(*path[:, shown].T, "o-", color=RED, linewidth=1.6, markevery=[0], clip_on=False)
    low, high = sample.points[:, shown].min(axis=0), sample.points[:, shown].max(axis=0)
    first, second = ("xyz"[a] for a in shown)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set(xlabel=label(first, length) + where, ylabel=label(second, length))
    ax.set_box_aspect(np.clip((high - low)[1] / (high - low)[0], 0.35, 1.4))
    ax.figure.colorbar(patches, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=title)
    add_fallbacks(ax)
    return ax


def _cell_values(sample: Snapshot, name: str) -> tuple[Floats, str]:
    on_cells = name in sample.cell_data
    values = (sample.cell_data if on_cells else sample.point_data)[name]
    if values.ndim > 1:
        several = values.shape[1] > 1
        values = np.linalg.norm(values, axis=1) if several else values[:, 0]
        name = f"|{name}|" if several else name
    return values if on_cells else values[sample.cells].mean(axis=1), name


def _norm(values: Floats, *, may_be_log: bool) -> Normalize:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    return (LogNorm if may_be_log and 0 < 10 * low < high else Normalize)(low, high)


def _cutting_plane(sample: Snapshot) -> tuple[int, float]:
    """Return the axis and position of the plane nearest the first path, or else of the middle."""
    points = sample.paths[0] if sample.paths else sample.points
    axis = 2 - int(np.argmin(np.ptp(points, axis=0)[::-1]))
    low, high = sample.points[:, axis].min(), sample.points[:, axis].max()
    middle = (points[:, axis].min() + points[:, axis].max()) / 2
    # Off any plane of mesh points, and inside the mesh.
    return axis, float(min(middle + 1e-6 * (high - low), high - 1e-6 * (high - low)))


def _cut(sample: Snapshot, axis: int, position: float) -> tuple[Any, Ints]:
    """Return the polygons in which the plane meets the cells, and those cells."""
    height = sample.points[:, axis] - position
    plane = np.delete(sample.points, axis, axis=1)
    above = height[sample.cells] > 0
    cells = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1))
    polygons = []
    for a, b in sample.cells[cells][:, _EDGES[sample.cell_type]].transpose(0, 2, 1):
        crosses = (height[a] > 0) != (height[b] > 0)
        a, b = a[crosses], b[crosses]
        corners = plane[a] + (height[a] / (height[a] - height[b]))[:, None] * (plane[b] - plane[a])
        offset = corners - corners.mean(axis=0)
        polygons.append(corners[np.argsort(np.arctan2(offset[:, 1], offset[:, 0]))])
    return polygons, cells
