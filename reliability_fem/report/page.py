"""The report of one run: the answer in plain words first, then the evidence."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from reliability_fem.report import field_plot, markup, run_plots
from reliability_fem.report.provenance import study_text, versions_text
from reliability_fem.result import Result
from reliability_fem.result.formatting import difference, is_large, number
from reliability_fem.result.records import Snapshot
from reliability_fem.result.summary import given, has_interval, summary_rows
from reliability_fem.result.table import Table

_N_INPUTS_LISTED = 12
_N_FITS_SHOWN = 8
_SCOPE = (
    "The interval covers the sampling error alone. The mesh, any truncation of a random field, the "
    "input distributions and the model itself are taken as given."
)


def report_page(result: Result, provenance: Mapping[str, Any]) -> str:
    """Return the report as HTML; `provenance` has the run folder's "study" and "versions"."""
    tables = result.tables()
    options = [(name, value) for name, value in result.options.items() if value is not None]
    return markup.page(
        result.name or "Failure probability",
        [
            markup.paragraph(_answer(result), "answer"),
            *(markup.paragraph(f"Warning: {text}", "warning") for text in result.warnings),
            markup.facts([*summary_rows(result), *(("Note", note) for note in result.notes)]),
            markup.paragraph(_SCOPE, "aside") if has_interval(result) else "",
            _components(result, tables.get("components")),
            _samples(result),
            markup.section("How the estimate came about", _evidence(result, tables)),
            _importance(result, tables.get("inputs")),
            _inputs(result),
            markup.section(
                "To repeat this run",
                markup.facts([("method", result.method), *options, ("seed", result.seed)]),
                study_text(provenance.get("study")),
                versions_text(provenance.get("versions", {})),
            ),
        ],
    )


def _answer(result: Result) -> str:
    event = f"failure ({result.criterion})" if result.criterion else "failure"
    p, (low, high) = result.probability, result.interval
    if not p > 0:
        bound = f" With 95 % confidence its probability is below {number(high)}." * (high < 1)
        return f"No {event} was found in {sum(result.n_evaluations)} solves.{bound}"
    words = [f"The probability of {event} is {number(p)}{_odds(p)}{given(result)}."]
    if has_interval(result):
        words.append(f"With 95 % confidence it lies between {number(low)} and {number(high)}.")
    else:
        words.append("This is an approximation with no error bar.")
    if math.isfinite(result.reliability_index):
        words.append(f"The reliability index is {result.reliability_index:.2f}.")
    if result.mesh_error is not None and result.mesh_error.relative_error is not None:
        error = result.mesh_error.relative_error
        way = "lower" if error > 0 else "raise"
        words.append(f"Ever finer meshes would {way} it by about {difference(1 - error)}.")
    elif result.mesh_error is not None and is_large(result.mesh_error.last_ratio or 0.0):
        words.append("The meshes disagree widely, so finer ones may give quite another answer.")
    if result.status != "converged":
        status = result.status.replace("_", " ")
        words.append(f"The run ended early ({status}): treat it with care.")
    return " ".join(words)


def _odds(probability: float) -> str:
    if not 1e-15 < probability < 0.2:
        return ""
    n = float(f"{1 / probability:.2g}")
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if n >= size:
            return f", about 1 in {n / size:g} {word}"
    return f", about 1 in {n:,.0f}"


def _components(result: Result, components: Table | None) -> str:
    if components is None:
        return ""
    legend = "Each limit state's probability of failing while the system does"
    if has_interval(result):
        legend += ", with its 95 % interval. Where it is 0, the run gives only the upper bound"
    else:
        components = components.only("limit_state", "probability")
    return markup.section(
        "Limit states", markup.table(components), markup.paragraph(f"{legend}.", "aside")
    )


def _samples(result: Result) -> str:
    """Show the first mode's failing sample beside the ordinary one: field, then solution."""
    titles = {"failure": "The most likely failure", "ordinary": "An ordinary sample"}
    shown = {t: result.snapshots[key] for key, t in titles.items() if key in result.snapshots}
    if not shown:
        return ""
    names = field_plot.main_data(next(iter(shown.values()))).values()
    parts = [
        markup.figure(
            field_plot.snapshot,
            _caption(title, sample, name),
            sample,
            name,
            scale_with=list(shown.values()),
            units=result.units,
        )
        for name in names
        for title, sample in shown.items()
    ]
    heading = "What failure looks like" if "failure" in result.snapshots else "The model"
    return markup.section(heading, markup.figures(parts))


def _caption(title: str, sample: Snapshot, name: str) -> str:
    path = ", with the particle's path in red" if sample.paths else ""
    values = "; ".join(f"{key} = {value:.4g}" for key, value in sample.quantities.items())
    return f"{title}: {name.replace('_', ' ')}{path}. {values}"


def _evidence(result: Result, tables: Mapping[str, Table]) -> str:
    multilevel = len(result.n_evaluations) > 1
    has_steps = sum(bool(stage.probability) for stage in result.history) > 1
    plots = [
        (result.distribution is not None, run_plots.exceedance, "Probability against threshold."),
        (result.mesh_error is not None, run_plots.levels, "The probability on each mesh."),
        (has_steps, run_plots.history, "Each step's estimate of an event nearer to failure."),
        (multilevel, run_plots.work, "Solves and their time on each mesh."),
    ]
    parts = [markup.figure(plot, caption, result) for has, plot, caption in plots if has]
    return markup.figures(parts) + (markup.table(tables["levels"]) if multilevel else "")


def _importance(result: Result, inputs: Table | None) -> str:
    if inputs is None:
        return ""
    order, picture = np.arange(len(inputs.rows)), ""
    if result.sensitivity is not None and result.inputs.dim > 1:
        order = np.argsort(-np.nan_to_num(result.sensitivity.importance), kind="stable")
        caption = "Each input's share in bringing failure about."
        picture = markup.figures([markup.figure(run_plots.importance, caption, result)])
    leading = Table(inputs.columns[:7], [inputs.rows[i][:7] for i in order[:_N_INPUTS_LISTED]])
    shares = [
        ("Share of each failure mode", [f"{100 * p.share:.0f} %" for p in result.design_points]),
    ]
    if not result.components:  # a stored run may have the probabilities alone
        each = list(map(number, result.component_probabilities))
        shares.append(("Probability of each limit state", each))
    several = [(label, ", ".join(values)) for label, values in shares if len(values) > 1]
    legend = "dP/dmean and dP/dstd are the probability's derivatives, per unit of the input."
    if result.sensitivity is not None and np.isnan(result.sensitivity.d_mean).any():
        legend += " A dash is for an input that has none, such as a constant or a count."
    if result.inputs.sources != result.inputs.names:
        legend += " kl_1, kl_2, ... are the random field's terms, the smoothest first."
    return markup.section(
        "What drives failure",
        picture,
        markup.table(leading),
        markup.paragraph(legend, "aside") if result.sensitivity is not None else "",
        markup.facts(several) if several else "",
    )


def _inputs(result: Result) -> str:
    inputs = result.inputs
    listed = [(name, m) for name, m in zip(inputs.names, inputs.marginals, strict=True) if m]
    rows = [
        (
            f"{name} ({result.units[name]})" if name in result.units else name,
            marginal.label,
            marginal.mean if math.isfinite(marginal.std) else None,
            marginal.std,
        )
        for name, marginal in listed[: 4 * _N_INPUTS_LISTED]
    ]
    if not rows:
        return ""
    fits = [
        markup.figure(run_plots.fitted_input, f"{name}: the fit over its data.", result, name)
        for name in list(inputs.data)[:_N_FITS_SHOWN]
    ]
    n_unlisted, n_standard = len(listed) - len(rows), inputs.dim - len(listed)
    remarks = [
        f"{n_unlisted} more are in result.json." * bool(n_unlisted),
        f"The other {n_standard} are standard normal." * bool(n_standard),
        "Some are correlated." * (inputs.correlation is not None),
    ]
    return markup.section(
        "Inputs",
        markup.table(Table(("input", "distribution", "mean", "standard deviation"), rows)),
        markup.paragraph(" ".join(remarks).strip(), "aside"),
        markup.figures(fits),
    )
