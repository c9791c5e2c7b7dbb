"""Coverage analysis, for the command line and for `Model.coverage`."""

from __future__ import annotations

from collections.abc import Iterable

from smc.report.coverage_plot import coverage_figure
from smc.report.files import OutputFile, Path
from smc.report.plotting import require_plotting, save_figure
from smc.results.coverage import Coverage


def plot_file(path: Path | None, inputs: Iterable[Path | None]) -> OutputFile | None:
    """Before any sampling, shows that the plot can be made and written."""
    if path is None:
        return None
    file = OutputFile(path, inputs)
    require_plotting(file)
    return file


def save_plot(coverage: Coverage, file: OutputFile | None) -> None:
    if file:
        save_figure(coverage_figure(coverage), file)
