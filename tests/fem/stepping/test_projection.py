"""A projection gives the end of the stages themselves, on a rod of random conductivity."""

import numpy as np
import pytest

from reliability_fem.fem import Quantity, mesh_hierarchy
from reliability_fem.fem.interface import LevelSpec
from reliability_fem.fem.stepping import Clock, integrate
from reliability_fem.fem.stepping.projection import Projection
from reliability_fem.fem.stepping.signals import Signals

SPEC = LevelSpec(meshes=mesh_hierarchy("interval"), level=0, quantities=(), input_names=("a",))
X = (np.arange(40) + 0.5) / 40


class Rod:
    """Finite volumes, held at x = 1; some store nothing. Loose solves err at random."""

    def __init__(self, load, time=0.1, steps=40, seeds=range(8), iterates=False):
        draws = np.array([np.random.default_rng(seed).lognormal(size=81) for seed in seeds]).T
        self.a, self.storage = draws[0] ** 0.2, draws[1:41] * (np.arange(40) % 7 > 0)[:, None]
        falls = 40 * (np.eye(40) - np.eye(40, k=1))
        self.stiffness = np.einsum("ki,kl,kj->lij", falls, draws[41:], falls)
        self.load, self.iterates, self.n_solves = SPEC.timed().parse("load", load), iterates, 0
        self.schedule = Clock(SPEC, time, steps, [self.load]).schedule(self.a[None])
        signals = Signals([self.load], SPEC.timed().input_names)
        self.projection = Projection(self.schedule, signals, self.a[None])

    def solve(self, shift, load):
        matrices = self.stiffness + (shift * self.storage).T[:, None] * np.eye(40)
        return np.linalg.solve(matrices, load.T[..., None])[..., 0].T.copy()

    def force(self, time):
        return self.load({"a": self.a, "t": time, "x": X[:, None]}) + np.zeros(self.storage.shape)

    def mass(self, state):
        return self.projection.shift * self.storage * state

    def loaded(self, time, slack):
        return self.unloaded(self.force(time), slack)

    def unloaded(self, load, slack):
        self.n_solves += 1
        state = self.solve(self.projection.shift, load)
        size = self.iterates * np.minimum(5e-9 * slack, 0.01)
        state *= 1 + size * np.random.default_rng(self.n_solves).uniform(-1, 1, (40, 1))
        return state, state.copy()

    def projected(self, cell=3, slack_for=None):
        values, wanted = np.full(len(self.a), np.nan), np.ones(len(self.a), dtype=bool)
        with np.errstate(all="ignore"):
            runs = self.projection.run(self, lambda end: end.part(0)[[cell]], wanted, slack_for)
            for found in runs:
                values[found.is_done] = found.values[0, found.is_done]
        return values

    def stepped(self, cell=3):
        def solve(stage, history):
            stored = stage.shift * self.storage * history
            return self.solve(stage.shift, self.force(stage.time) + stored)

        start, end = np.zeros(self.storage.shape), [Quantity("u")]
        return integrate(self.schedule, start, solve, lambda _, u, __: u[[cell]], end).values[0]


@pytest.mark.parametrize("iterates", [False, True])
@pytest.mark.parametrize(
    ("load", "time", "max_solves"),
    [
        ("x < 0.2", 0.1, 24),
        ("1", 1e-3, 24),
        ("1", 1e3, 6),
        ("x", "a / 10", 24),
        ("(x < 0.2) * (t < a / 20)", 0.1, 30),
        ("(2 + sin(200 * t)) * (1 - x) / (1 + t)", 0.1, 40),
        ("x * t + (x < 0.5) * a", 0.1, 45),
    ],
)
def test_the_end_is_that_of_the_stages_in_far_fewer_solves(load, time, max_solves, iterates):
    rod = Rod(load, time, iterates=iterates)
    assert rod.projected() == pytest.approx(rod.stepped(), rel=1e-7, abs=0)
    assert rod.n_solves <= max_solves * (1 + iterates)


@pytest.mark.parametrize("iterates", [False, True])
def test_a_tiny_quantity_is_right_or_is_left_to_be_stepped(iterates):
    n_served = []
    for cell in range(4, 40, 4):
        rod = Rod("x < 0.05", 0.01, iterates=iterates)
        found, exact = rod.projected(cell), rod.stepped(cell)
        is_served = np.isfinite(found)
        assert found[is_served] == pytest.approx(exact[is_served], rel=1e-7, abs=0)
        n_served.append(is_served.sum())
    assert (n_served[0], n_served[3], n_served[-1]) == (8, 8, 0)


@pytest.mark.parametrize("load", ["(x < 0.2) * (t < a / 11)", "x + (a > 1) * sin(40 * t)"])
def test_a_sample_has_the_same_bits_in_any_company(load):
    together = Rod(load, seeds=range(16), iterates=False).projected()
    assert np.isfinite(together).all()
    for seed in 0, 3, 9:
        assert Rod(load, seeds=[seed] * 8).projected()[0] == together[seed]


def test_a_sample_far_from_failing_takes_half_the_solves():
    near, far = Rod("1"), Rod("1")
    rough = far.projected(slack_for=lambda values: np.full(8, 1e4))
    assert rough == pytest.approx(near.projected(), rel=5e-4)
    assert far.n_solves < 0.6 * near.n_solves


@pytest.mark.parametrize(
    ("load", "steps"),
    [
        ("1", 4),
        ("sin(x - t)", 40),
        ("x / (x + t)", 40),
        ("sqrt(t - 0.05)", 40),
        ("t + x * t^2 + x^2 * sin(90 * t) + x^3 * (t > 0.03)", 40),
    ],
)
def test_few_stages_and_loads_of_many_shapes_are_left_to_be_stepped(load, steps):
    assert not Rod(load, steps=steps).projection.is_suited.any()
