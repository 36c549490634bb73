"""The singular places of some quantities, in sentences."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import combinations

import numpy as np
import scipy  # which loads its slow `spatial` only if that is used

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.interface import LevelSpec, Quantity, Sample
from reliability_fem.fem.levels import LevelSolvers
from reliability_fem.fem.mesh import MeshLevel
from reliability_fem.fem.readout.surfaces import facet_normals
from reliability_fem.fem.singularities.candidates import WORDS, Kind, classify
from reliability_fem.fem.singularities.growth import grows, local_measures
from reliability_fem.fem.values import describe_point

# By dimension, the cells of the last mesh that is looked at. On fewer, linear elements have not
# begun to converge; on more, a factorisation takes more than a few seconds.
_MIN_CELLS, _MAX_CELLS = {2: 2000, 3: 1000}, {2: 60_000, 3: 16_000}
_KEEPS_ITS_BEND = 0.6  # over two levels; that of a curve's vertex falls to a quarter, over one half
_SHARP = np.radians(45.0)  # with one mesh alone, a vertex that bends by less may be a curve's
_N_NAMED = 3


class SingularitySearch:
    """Says where `quantities` are infinite, at the price of three solves if they could be anywhere.

    Parameters
    ----------
    sample
        Gives the sample to solve on a level; its fields must be smooth.
    """

    def __init__(
        self,
        solvers: LevelSolvers,
        sample: Callable[[LevelSpec], Sample],
        quantities: Iterable[Quantity],
    ) -> None:
        self._solvers, self._sample = solvers, sample
        self._features, self._rules = solvers.model.features(), solvers.model.QUANTITIES
        self._all = list(quantities)
        self._quantities = [quantity for quantity in self._all if quantity.radius is None]
        self._found: dict[range, str] = {}

    def __call__(self, mesh: int) -> str:
        """Return sentences on each singular quantity, as far as the meshes up to `mesh` tell."""
        if known := self._solvers.model.why_no_limit(self._solvers.spec_of(0), self._all):
            return known
        finest = self._solvers.meshes(mesh).levels[mesh]
        at_sources = [text for q in self._quantities if (text := self._at_source(q, finest))]
        # Any quantity of a user's model may turn out to be a gradient.
        suspects = [
            q for q in self._quantities if not self._rules or self._rules[q.name].is_gradient
        ]
        if suspects and not at_sources:
            kinds = classify(finest, self._features)[0]
            suspects = [q for q in suspects if len(_in_place(q, finest, np.flatnonzero(kinds)))]
        if at_sources or not suspects:
            return " ".join(at_sources)
        levels = self._levels(mesh)
        if levels not in self._found:
            self._found[levels] = " ".join(self._search(suspects, levels))
        return self._found[levels]

    def _levels(self, last: int) -> range:
        """Return the last three levels up to `last`; or finer or coarser ones of a useful size."""
        given = self._solvers.meshes(last).levels
        least, most = _MIN_CELLS[given[0].dimension], _MAX_CELLS[given[0].dimension]
        while last > 2 and given[last].n_cells > most:
            last -= 1
        with suppress(InputError):  # no memory for a further level
            while True:
                meshes = self._solvers.meshes(last)
                n_cells = meshes.levels[last].n_cells
                if (last >= 2 and n_cells >= least) or n_cells * 2**meshes.dimension > most:
                    break
                if self._solvers.meshes(last + 1).boundary_doubt:
                    break
                last += 1
        return range(max(last - 2, 0), last + 1)

    def _search(self, suspects: list[Quantity], levels: range) -> Iterable[str]:
        meshes = [self._solvers.meshes(level).levels[level] for level in levels]
        kinds, bends = classify(meshes[0], self._features)
        fine_kinds, fine_bends = classify(meshes[-1], self._features)
        trees = [scipy.spatial.KDTree(mesh.points) for mesh in meshes]
        same = trees[-1].query(meshes[0].points)[1]
        is_kept = fine_bends[same] >= (_KEEPS_ITS_BEND * bends if levels[1:] else _SHARP)
        kinds = np.where(is_kept & (kinds > 0), fine_kinds[same], Kind.SMOOTH)
        solved = self._solve(tuple(suspects), levels)
        for quantity in suspects:
            if solved and quantity.name not in solved[0]:  # a number, or a continuous function
                continue
            vertices = _in_place(quantity, meshes[0], np.flatnonzero(kinds))
            if len(solved) < max(len(levels), 2):
                if self._rules and len(vertices := vertices[kinds[vertices] >= Kind.CLAMP]):
                    yield _describe(quantity, meshes[0].points[vertices], kinds[vertices], False)
                continue
            values = [
                data[quantity.name].reshape(m.n_cells, -1)
                for data, m in zip(solved, meshes, strict=True)
            ]
            sizes = np.linalg.norm(values[-1], axis=1)
            # A user's own conditions, or a formula's, may change where no name does.
            highest = trees[0].query(meshes[-1].centroids[sizes.argmax()])[1]
            vertices = np.union1d(vertices, _in_place(quantity, meshes[0], np.array([highest])))
            points = meshes[0].points[vertices]
            measures = [
                local_measures(mesh, own, tree.query(points)[1])
                for mesh, own, tree in zip(meshes, values, trees, strict=True)
            ]
            peaks, roughness = np.swapaxes(measures, 0, 1)
            found = np.flatnonzero(
                grows(peaks, roughness, sizes.max(), kinds[vertices] >= Kind.CLAMP)
            )
            if len(found := found[np.argsort(-roughness[-1, found].astype("f4"), kind="stable")]):
                yield _describe(quantity, points[found], kinds[vertices[found]], True)

    def _solve(self, suspects: tuple[Quantity, ...], levels: range) -> list[dict[str, Floats]]:
        """Return each level's values on its cells, until a solve fails or shows no suspect."""
        solved = []
        with suppress(Exception):  # the run itself judges failed solves; here they leave geometry
            for level in levels:
                sample = self._sample(self._solvers.spec_of(level))
                snapshot = self._solvers.unshared(level, suspects).snapshot(*sample)
                if np.isnan(list(snapshot.quantities.values())).any():
                    break
                solved.append(snapshot.cell_data)
                if not any(quantity.name in snapshot.cell_data for quantity in suspects):
                    break
        return solved

    def _at_source(self, quantity: Quantity, mesh: MeshLevel) -> str:
        """Return a sentence if the quantity is read on a point or line source, with no solve."""
        for start, end in np.array(self._features.sources):
            if quantity.point is not None:
                place = np.array(quantity.point)
                is_read = _is_on_segment(place, start, end, mesh)
            else:
                along = np.linspace(start, end, 17 if (start != end).any() else 1)
                touched = [
                    x for x in along if np.isin(mesh.cells_at(x), _cells(quantity, mesh)).any()
                ]
                if quantity.boundary is not None:
                    touched = [x for x in touched if _is_on_boundary(x, quantity.boundary, mesh)]
                is_read = self._rules[quantity.name].is_gradient and bool(touched)
                place = touched[0] if touched else start
            if is_read:
                return (
                    f"{quantity} has no limit on finer meshes: it is infinite at "
                    f"{describe_point(place)}, where a well has no width. Take it at the well's "
                    "radius from there, or give it a `radius` to average within."
                )
        return ""


def _describe(quantity: Quantity, points: Floats, kinds: Ints, is_confirmed: bool) -> str:
    places = [
        f"{describe_point(x)}, {WORDS[Kind(kind)]}" for x, kind in zip(points, kinds, strict=True)
    ]
    more = f"; and at {len(places) - _N_NAMED} more vertices" if places[_N_NAMED:] else ""
    verdict = (
        "has no limit on finer meshes: it"
        if is_confirmed
        else "is unlikely to have a limit: as a rule it"
    )
    return (
        f"{quantity} {verdict} grows without end at {'; at '.join(places[:_N_NAMED])}{more}. Give "
        "it a `radius` to average within, or take it at a point or in a zone away from there."
    )


def _cells(quantity: Quantity, mesh: MeshLevel) -> Ints:
    return np.arange(mesh.n_cells) if quantity.zone is None else mesh.zone(quantity.zone)


def _in_place(quantity: Quantity, mesh: MeshLevel, vertices: Ints) -> Ints:
    """Return those of `vertices` where the quantity is read, or at the ends of its point's edge."""
    if quantity.boundary is not None:
        return np.intersect1d(vertices, mesh.facets[mesh.boundary(quantity.boundary)])
    if quantity.point is None:
        return np.intersect1d(vertices, mesh.cells[_cells(quantity, mesh)])
    point = np.array(quantity.point)
    near = np.intersect1d(vertices, mesh.cells[mesh.cells_at(point)])
    ends = [(v, v) for v in near] + list(combinations(near, 2) if mesh.dimension == 3 else ())
    found = (
        pair
        for pair in ends
        if _is_on_segment(point, mesh.points[pair[0]], mesh.points[pair[1]], mesh)
    )
    return np.unique(np.array(next(found, ()), dtype=int))


def _is_on_segment(point: Floats, start: Floats, end: Floats, mesh: MeshLevel) -> bool:
    along = end - start
    share = np.clip((point - start) @ along / (along @ along or 1.0), 0, 1)
    # Wider than rounding, for coordinates that were typed to six digits.
    return bool(
        np.linalg.norm(start + share * along - point) <= 1e-6 * np.ptp(mesh.points, axis=0).max()
    )


def _is_on_boundary(point: Floats, boundary: str, mesh: MeshLevel) -> bool:
    facets = np.intersect1d(mesh.cell_facets[mesh.cells_at(point)], mesh.boundary(boundary))
    offsets = point - mesh.points[mesh.facets[facets, 0]]
    heights = np.einsum("ij,ij->i", offsets, facet_normals(mesh, facets))
    return bool((np.abs(heights) <= mesh.tolerance).any())
