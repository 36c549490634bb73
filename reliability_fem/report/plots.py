"""The report's plots as Matplotlib functions: each takes an optional ``ax`` and returns it."""

from reliability_fem.report.field_plot import snapshot
from reliability_fem.report.run_plots import (
    exceedance,
    fitted_input,
    history,
    importance,
    levels,
    work,
)

__all__ = ["exceedance", "fitted_input", "history", "importance", "levels", "snapshot", "work"]
