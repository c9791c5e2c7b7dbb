"""A comparison and its plot, for the command line and for `Model.compare`."""

from __future__ import annotations

from smc.checking.compare.comparing import compare
from smc.checking.compare.contest import sole_operator
from smc.checking.compare.course import course_of
from smc.checking.run import Query, Session
from smc.report.comparison_plot import comparison_figure
from smc.report.files import OutputFile
from smc.report.plotting import require_plotting, save_figure
from smc.results.comparison import Comparison


def run_comparison(
    session: Session, query: Query, runs: int, true_value: float | None, plot: OutputFile | None
) -> Comparison:
    if plot:
        require_plotting(plot)
    comparison = compare(session, query, runs, true_value)
    if plot:
        course, operator = course_of(session, query, comparison.results), sole_operator(query)
        threshold = operator.threshold if operator else None
        save_figure(comparison_figure(comparison, course, threshold), plot)
    return comparison
