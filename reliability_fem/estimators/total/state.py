"""What a run of the total error may ask for, and what it has solved so far."""

from dataclasses import dataclass, replace
from typing import Protocol

from reliability_fem.estimators.base import Level
from reliability_fem.estimators.total.assessment import Assessment
from reliability_fem.estimators.total.draws import BLOCK, PairedDraws
from reliability_fem.estimators.total.reference import Reference
from reliability_fem.result.records import TruncationError

N_DRAWS = 4 * BLOCK  # some thirty of them then lie on the ramp
N_MESHES = 4  # three steps: two for the order, and one to confirm it


class Hierarchy(Protocol):
    """A problem's meshes, and the finer ones that can be added, with the uncut field.

    Attributes
    ----------
    is_cut
        Whether the problem's own levels leave out a part of a field.
    can_refine
        Whether meshes can be added.
    erratic
        The limit states whose mesh error may take either sign on any mesh.
    n_coarsened
        How many of the problem's first levels are only cheap stand-ins. Their steps are not those
        of a refinement, so meshes are counted from the level after them.
    """

    is_cut: bool
    can_refine: bool
    erratic: tuple[int, ...]
    n_coarsened: int

    def uncut(self, mesh: int, n_doublings: int) -> Level:
        """Return a mesh's level, whose inputs hold ``2**n_doublings`` times the finest's terms.

        What those leave out is drawn too, seeded by the point. Raises `InputError` at a limit.
        """

    def cell_size(self, mesh: int) -> float:
        """Return the size of a mesh's cells, in any unit."""

    def obstacle(self, mesh: int) -> str:
        """Return why refinement cannot find the limit, as seen up to `mesh`, and what to do."""


@dataclass(frozen=True, eq=False)
class State:
    """What is to be solved, and what is known.

    Attributes
    ----------
    base, counts
        The mesh on which failures are counted, and the draws on it and on each finer one. Coarser
        meshes get the first count.
    first_scatter
        How far the uncut g on the finest mesh scatters about the first run's; see `Assessment`. It
        bounds the part of g that the kept terms cannot steer.
    """

    reference: Reference
    draws: PairedDraws
    base: int
    counts: tuple[int, ...] = (N_DRAWS,)
    n_searches: int = 0
    assessment: Assessment | None = None
    truncation: TruncationError | None = None
    first_scatter: float = 0.0

    @property
    def finest(self) -> int:
        """The finest mesh that is solved."""
        return self.base + len(self.counts) - 1

    @property
    def meshes(self) -> range:
        """Those that are compared."""
        return range(max(min(self.finest + 1 - N_MESHES, self.base), 0), self.finest + 1)

    def refined(self) -> "State":
        """Return the state with one more mesh, whose step varies less and needs fewer draws."""
        return replace(self, counts=(*self.counts, max(self.counts[-1] // 4, BLOCK)))

    def doubled(self, place: int) -> "State":
        """Return the state with twice the draws at `counts[place]`, and as many below."""
        n = 2 * self.counts[place]
        counts = (*(max(count, n) for count in self.counts[: place + 1]), *self.counts[place + 1 :])
        return replace(self, counts=counts)
