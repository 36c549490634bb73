from types import SimpleNamespace

import numpy as np
import pytest

import reliability_fem as rf
from reliability_fem.estimators.lines import sampler
from reliability_fem.estimators.tasks import Request, finish, finish_all


def logged_level(log):
    return SimpleNamespace(
        cost=1.0,
        outputs=lambda u: log.append(("solve", u[0, 0])) or 2 * u,
        announce=lambda u, is_gradient: log.append(("announce", u[0, 0])),
    )


def doubling(level, start, n_rounds):
    u = np.full((1, 1), start)
    for _ in range(n_rounds):
        u = yield Request(level, u)
    return u[0, 0]


@pytest.mark.parametrize("at_once", [1, 2, 3, 9])
def test_tasks_get_their_own_answers_and_the_next_solves_are_announced(at_once):
    log, plans = [], [(1, 3), (3, 0), (5, 1), (7, 4), (9, 2)]
    level = logged_level(log)
    tasks = [doubling(level, *plan) for plan in plans]
    values = finish_all(tasks, SimpleNamespace(left=np.inf), at_once)
    assert values == [finish(doubling(logged_level([]), *plan)) for plan in plans]
    assert values == [start * 2**n_rounds for start, n_rounds in plans]
    announced, most = set(), 0
    for kind, point in log:
        announced.add(point) if kind == "announce" else announced.discard(point)
        most = max(most, len(announced))
    assert not announced and most == min(at_once, 4)


def test_what_the_budget_cannot_pay_for_is_not_announced():
    level = logged_level(log := [])
    finish_all([doubling(level, start, 1) for start in (1, 3, 5)], SimpleNamespace(left=2.5), 3)
    assert [point for kind, point in log if kind == "announce"] == [1, 3]


def test_lines_in_parts_give_the_estimate_of_whole_batches(monkeypatch):
    def g(u):
        return 3 - u[:, 0] + 0.3 * np.sin(3 * u[:, 1])

    def run():
        problem = rf.Problem([lambda u: g(u) + 0.1 * u[:, 1], g], 2, costs=[0.1, 1])
        return rf.estimate(problem, rf.LineSampling(0.015, 20_000), seed=1)

    in_parts = run()
    monkeypatch.setattr(sampler, "ROUND", 10**6)
    whole = run()
    assert in_parts.n_evaluations[-1] > 400
    assert in_parts.n_evaluations == whole.n_evaluations
    assert in_parts.probability == pytest.approx(whole.probability, rel=1e-9)
