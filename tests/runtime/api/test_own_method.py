"""A user's method: the manual's line sampler, and methods that return rubbish."""

import json
import re
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import integrate, stats

import reliability_fem as rf
from tests.support import ROOT, run_python

SOURCE = re.search(r"# lines.py\n(.*?)```", (ROOT / "docs/own-method.md").read_text(), re.S)[1]
CURVED = "lambda x: 3.5 - x[:, 0] - 0.1 * x[:, 1] ** 2"
PLANE = rf.Problem(lambda x: 1 - x[:, 0], 2)


def truth(shift=0.0):
    def along(v):
        return stats.norm.pdf(v) * stats.norm.sf(3.5 - shift - 0.1 * v**2)

    return integrate.quad(along, -10, 10)[0]


@pytest.fixture(scope="module")
def lines():
    exec(SOURCE, namespace := {"__name__": __name__})
    return namespace["Lines"]


def test_the_line_sampler_runs_on_two_ranks_and_resumes_on_one(lines, tmp_path):
    assert len(SOURCE.splitlines()) <= 30 and "reliability_fem." not in SOURCE
    job = f"""{SOURCE}
rf.estimate(rf.Problem({CURVED}, 2), Lines(0.1), seed=1, out="run", report=False)
"""
    run_python("-c", job, ranks=2, cwd=tmp_path)
    first, g, rows = rf.load(tmp_path / "run"), eval(CURVED), []
    problem = rf.Problem(lambda x: rows.append(len(x)) or g(x), 2)
    resumed = rf.estimate(problem, lines(0.04), out=tmp_path / "run")
    assert sum(rows) < resumed.cost - 0.97 * first.cost and first.method == "lines"
    assert resumed.interval == rf.estimate(problem, lines(0.04), seed=1).interval
    assert abs(resumed.probability / truth() - 1) < 4 * resumed.cov <= 0.16
    assert "lines, seed 1" in (tmp_path / "run" / "report.html").read_text()
    updated = rf.update(tmp_path / "run", problem.with_inputs({"u1": stats.norm(0.5)}), seed=1)
    assert abs(updated.probability / truth(0.5) - 1) < 4 * updated.cov <= 0.16


def test_a_budget_ends_the_method_with_its_last_estimate(lines):
    problem = rf.Problem(eval(CURVED), 2)
    result = rf.estimate(problem, lines(1e-4, max_cost=5000), seed=1)
    assert result.status == "budget_exhausted" and 4900 < result.cost <= 5000
    assert result.probability == result.history[-1].probability
    assert abs(result.probability / truth() - 1) < 4 * result.cov
    nothing = rf.estimate(problem, lines(max_cost=50), seed=1)
    assert (nothing.interval, nothing.status) == ((0, 1), "budget_exhausted")


def test_failure_samples_let_an_update_reweight_and_a_missing_class_is_named(tmp_path):
    @dataclass(frozen=True)
    class Counting(rf.Method):
        n: int = 4000

        def run(self, levels, rng, progress):
            u = rng.standard_normal((self.n, levels[-1].dim))
            failed = (g := levels[-1](u)) <= 0
            p, cov = failed.mean(), np.sqrt(1 / failed.sum() - 1 / self.n)
            samples = rf.FailureSamples(u[failed], g[failed], np.ones(failed.sum()))
            interval = [p * (1 - 2 * cov), p * (1 + 2 * cov)]
            return rf.Estimate(
                probability=p,
                cov=cov,
                interval=interval,
                status="converged",
                failure_samples=samples,
            )

    old = rf.estimate(PLANE, Counting(), seed=1, out=tmp_path, report=False)
    assert json.loads((tmp_path / "result.json").read_text())["method"] == "Counting"
    assert old.sensitivity.importance[0] > 0.9
    shifted = PLANE.with_inputs({"u1": stats.norm(0.1)})
    new = rf.update(tmp_path, shifted, seed=1)
    assert (new.change.plan.strategy, new.cost) == ("reweight", 3)
    assert abs(new.probability / stats.norm.sf(0.9) - 1) < 4 * new.cov
    Counting.name = "renamed"
    with pytest.raises(rf.InputError, match=r"'Counting'.*import its class"):
        rf.update(tmp_path, shifted)


def estimate(**fields):
    sound = {"probability": 0.1, "cov": 0.1, "interval": (0.08, 0.12), "status": "converged"}
    return lambda level, progress: rf.Estimate(**sound | fields)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (lambda level, progress: 0.1, r"Mine.run .* must be an rf.Estimate"),
        (lambda level, progress: level(np.zeros(2)), r"\(n, 2\) array"),
        (lambda level, progress: level(np.full((1, 2), np.nan)), "NaN or inf"),
        (lambda level, progress: progress(0.5), "rf.Stage"),
        (lambda level, progress: progress(rf.Stage(kind="x", level=1)), "Stage.level"),
        (estimate(probability=np.nan), "probability must be a finite"),
        (estimate(probability=1.2), "probability must be at most 1"),
        (estimate(cov=None), "cov must be"),
        (estimate(interval=0.1), "pair"),
        (estimate(interval=(0.12, 0.08)), "lower end"),
        (estimate(status="ok"), "status cannot be 'ok'"),
        (estimate(warnings="slow"), "tuple of sentences"),
        (estimate(failure_samples=np.ones((3, 2))), "rf.FailureSamples"),
        (estimate(failure_samples=rf.FailureSamples([[1]], [0], [1])), r"shape \(n, 2\)"),
        (estimate(failure_samples=rf.FailureSamples([[1, 1]], [2], [1])), "g <= 0"),
    ],
)
def test_rubbish_is_refused_by_name(body, words):
    class Mine(rf.Method):
        def run(self, levels, rng, progress):
            return body(levels[-1], progress)

    with pytest.raises(rf.InputError, match=words):
        rf.estimate(PLANE, Mine(), seed=1)


def test_a_class_with_no_fields_or_no_run_is_told_so():
    class Bare(rf.Method):
        n: int = 5

    with pytest.raises(rf.InputError, match="@dataclass"):
        Bare(n=6)
    with pytest.raises(rf.InputError, match="Bare needs a method run"):
        rf.estimate(PLANE, Bare())
