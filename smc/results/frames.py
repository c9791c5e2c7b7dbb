"""Rows as a DataFrame. pandas is an extra."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from smc.errors import OptionError

if TYPE_CHECKING:
    from pandas import DataFrame


def data_frame(rows: Iterable[Sequence[Any]], columns: Sequence[str]) -> DataFrame:
    try:
        import pandas
    except ImportError:
        raise OptionError(
            "to_pandas needs pandas, which is not installed",
            hint="install smc with its `pandas` extra, or: pip install pandas",
        ) from None
    return pandas.DataFrame(list(rows), columns=list(columns))
