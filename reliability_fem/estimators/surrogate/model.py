"""The surrogate of one level: a kriging model for each limit state, and the solves behind them."""

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.estimators.base import Level
from reliability_fem.estimators.surrogate.kriging import Kriging, rough, smooth

_MAX_LIMIT_STATES = 12  # each takes its own arithmetic; a larger system is fitted as one
_CHUNK = 512  # rows at a time, so that the kernel's arrays stay in the cache
_MAX_MARGIN = 1e4  # its square must leave digits for the logarithm of a weight
_HUGE = 1e100  # a g beyond it stands for infinity, and its square would overflow


class Surrogate:
    """What is known of `level` from its solves, and from the surrogate of a `coarse` level.

    The coarse surrogate's mean is one more input. So the solves decide how far it is believed, and
    a misleading one is ignored (Perdikaris et al., Proc. R. Soc. A 473, 2017).

    Attributes
    ----------
    u
        The solved points.
    caution
        The factor by which kriging's standard deviations are widened, after checks that found
        them too small.
    """

    def __init__(self, level: Level, dim: int, coarse: "Surrogate | None" = None) -> None:
        self.level, self._coarse, self.caution = level, coarse, 1.0
        self.u, self._g = np.empty((0, dim)), np.empty((0, 1))
        self._fits: dict[int, list[Kriging]] = {}
        self._models: list[Kriging] = []

    @property
    def least_g(self) -> float:
        """The least g that was solved."""
        return float(self._g[np.arange(len(self._g)), self._governing(self._g)].min())

    def learn(self, u: Floats, outputs: Floats) -> None:
        """Add solves, and fit again."""
        new = self._limit_states(outputs)
        # A batch in which every solve failed has one column, which stands for all.
        width = max(new.shape[1], self._g.shape[1])
        self._g = np.vstack([np.broadcast_to(g, (len(g), width)) for g in (self._g, new)])
        self.u = np.vstack([self.u, u])
        for k, g in enumerate(self._g.T):
            self._fits[k] = _fitted(self._features(self.u, k), g, self._fits.get(k))
        self._models = [_likeliest(fits) for fits in self._fits.values()]

    def margin(self, u: Floats) -> Floats:
        """Return g over its standard deviation: ``Phi(-margin)`` is the chance of failure."""
        means, stds = self._predict(u)
        margins = np.clip(means / stds, -_MAX_MARGIN, _MAX_MARGIN)
        return margins[np.arange(len(u)), self._governing(margins)]

    def errors(self, u: Floats, outputs: Floats) -> Floats:
        """Return the errors at new solves, in standard deviations; NaN where g is infinite."""
        means, stds = self._predict(u)
        g = np.broadcast_to(self._limit_states(outputs), means.shape)
        warped = np.column_stack([model.warp(g[:, k]) for k, model in enumerate(self._models)])
        at = np.arange(len(u)), self._governing(warped / stds)
        return np.where(np.abs(g) < _HUGE, (warped - means) / stds, np.nan)[at]

    def _predict(self, u: Floats) -> tuple[Floats, Floats]:
        found = np.empty((2, len(u), len(self._models)))
        for k, model in enumerate(self._models):
            for start in range(0, len(u), _CHUNK):
                rows = slice(start, start + _CHUNK)
                found[:, rows, k] = model.predict(self._features(u[rows], k))
        return found[0], self.caution * found[1]

    def _features(self, u: Floats, k: int) -> Floats:
        own = u[:, : self.level.dim]
        if self._coarse is None:
            return own
        return np.column_stack([own, self._coarse.as_input(u, k)])

    def as_input(self, u: Floats, k: int) -> Floats:
        """Return limit state k's mean, scaled to weigh as much as all other inputs together."""
        k = min(k, len(self._models) - 1)
        model = self._models[k]
        return model.predict(self._features(u, k))[0] * 2 * u.shape[1] ** 0.5 / model.spread

    def _governing(self, values: Floats) -> Floats:
        return values.argmax(axis=1) if self.level.system == "parallel" else values.argmin(axis=1)

    def _limit_states(self, outputs: Floats) -> Floats:
        m = outputs.shape[1] - self.level.n_responses
        return outputs[:, :m] if m <= _MAX_LIMIT_STATES else self.level.reduce(outputs)[:, None]


def _fitted(x: Floats, g: Floats, earlier: list[Kriging] | None) -> list[Kriging]:
    """Return a fit with each kernel, to the finite values and to infinite ones that surprise."""

    def fits(x: Floats, g: Floats) -> list[Kriging]:
        return [
            Kriging(x, g, kernel, earlier[k].parameters if earlier else None)
            for k, kernel in enumerate((smooth, rough))
        ]

    used, signs = np.abs(g) < _HUGE, np.where(g > 0, 1.0, -1.0)
    if used.sum() < 3:
        return fits(x, signs)
    models = fits(x[used], g[used])
    if used.all():
        return models
    mean, std = _likeliest(models).predict(x)
    stand_ins = np.where(used, g, signs * np.median(np.abs(g[used])))
    wanted = used | (signs * mean < std)
    return fits(x[wanted], stand_ins[wanted]) if (wanted & ~used).any() else models


def _likeliest(models: list[Kriging]) -> Kriging:
    return min(models, key=lambda model: model.misfit)
