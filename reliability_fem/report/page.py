"""The report of one run: the answer in plain words first, then the evidence."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from reliability_fem.report import field_plot, markup, run_plots
from reliability_fem.report.provenance import study_text, versions_text
from reliability_fem.result import Result
from reliability_fem.result.formatting import number
from reliability_fem.result.records import Snapshot
from reliability_fem.result.summary import given, has_interval, has_own_total, summary_rows
from reliability_fem.result.table import Table

_N_INPUTS_LISTED = 12
_N_FITS_SHOWN = 8
_SCOPE = "The input distributions and the model's equations are taken as given."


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
            _errors(tables.get("errors")),
            _components(result, tables.get("components")),
            _samples(result),
            markup.section("How the estimate came about", _evidence(result, tables)),
            _importance(result, tables.get("inputs"), tables.get("fields")),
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
    if has_own_total(result):
        assert result.total_probability is not None and result.total_interval is not None
        p, (low, high) = result.total_probability, result.total_interval
    if not p > 0:
        bound = f" With 95 % confidence its probability is below {number(high)}." * (high < 1)
        where = " on this mesh" if result.total_unknown else ""
        return f"No {event} was found{where} in {sum(result.n_evaluations)} solves.{bound}"
    words = [f"The probability of {event} is {number(p)}{_odds(p)}{given(result)}."]
    if result.total_unknown:
        lead = f"The total error is unknown. {result.total_unknown} On the finest level, t"
        words[0] = lead + words[0][1:]
    if has_interval(result) or has_own_total(result):
        words.append(f"With 95 % confidence it lies between {number(low)} and {number(high)}.")
    else:
        words.append("This is an approximation with no error bar.")
    if has_own_total(result):
        names = [f"the {source.name}" for source in result.error_sources]
        words.append(f"That allows for the errors of {', '.join(names[:-1])} and {names[-1]}.")
    if p < 1:
        words.append(f"The reliability index is {-ndtri(p):.2f}.")
    if result.status != "converged":
        status = result.status.replace("_", " ")
        words.append(f"The run ended early ({status}): treat it with care.")
    return " ".join(words)


def _errors(errors: Table | None) -> str:
    if errors is None:
        return ""
    legend = (
        "The correction factor is what taking that error out has done to the probability. The "
        "share is of the doubt that is left."
    )
    return markup.section(
        "The total error", markup.table(errors), markup.paragraph(legend, "aside")
    )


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


def _importance(result: Result, inputs: Table | None, fields: Table | None) -> str:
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
        legend += " kl_1, kl_2, ... are a random field's terms, the smoothest first."
    if fields is not None:
        legend += " The errors of a whole field's derivatives are standard errors."
    return markup.section(
        "What drives failure",
        picture,
        markup.table(fields) if fields is not None else "",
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
