"""A run as an xarray dataset."""

from __future__ import annotations

from typing import Any

from .outcome import Outcome
from .schema import ATTRIBUTE, check_names, series_axes


def dataset_of(outcome: Outcome) -> Any:
    """The arrays and attributes at the root of the run's store, whether or not it has one."""
    try:
        import xarray
    except ModuleNotFoundError as error:
        advice = 'to_xarray needs xarray: pip install xarray, or coadjoint\'s extra "xarray"'
        raise ModuleNotFoundError(advice, name=error.name) from error

    check_names(outcome.summary.blocks)
    t, series, attributes = outcome.laid_out()
    axes = series_axes(outcome.summary, outcome.columns(), len(outcome.heads), len(t))
    variables = {name: (list(axes[name]), series[name]) for name in axes}
    return xarray.Dataset(variables, coords={"t": t}, attrs={ATTRIBUTE: attributes})
