"""`coadjoint run`."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any

import click
import numpy as np

from integrators import IntegrationError, Result, solve
from poisson.extend import unknown

from .._files import check_outputs
from . import catalogue
from .report import print_result, save
from .terminal import numbers, pairs


def run(
    name: str,
    t_start: float,
    t_end: float | None,
    start: tuple[str, ...],
    parameter: tuple[str, ...],
    samples: int | None,
    store: Path | None,
    as_json: bool,
    csv: Path | None,
    plot: Path | None,
    **options: Any,
) -> None:
    """`options` are the catalogue's flags, and what `solve` takes as it is."""
    name = catalogue.lookup(name)
    check_outputs({"--csv": csv, "--plot": plot}, store=store)
    flags = {flag: value for flag in catalogue.FLAGS if (value := options.pop(flag)) is not None}
    given, built_in = _assignments(parameter, "--parameter"), catalogue.options(name)
    system = catalogue.build(name, given, flags)
    shapes = dict.fromkeys(built_in, ()) | {k: v.shape for k, v in system.parameters.items()}
    rest = {key: values for key, values in given.items() if key not in built_in}
    options["parameters"] = _shaped(rest, shapes, "--parameter")
    state = system.example | _shaped(_assignments(start, "--start"), system.space.blocks, "--start")
    span = (t_start, t_start + catalogue.CATALOGUE[name].t_end if t_end is None else t_end)
    with np.errstate(all="ignore"):
        t_eval = None if samples is None else np.linspace(*span, samples)
    try:
        result = solve(system, span, state, t_eval=t_eval, store=store, progress=True, **options)
    except (IntegrationError, KeyboardInterrupt) as stop:
        partial = getattr(stop, "trajectory", None)
        if partial is None:
            raise
        failed = isinstance(stop, IntegrationError)
        message = str(stop) if failed else f"interrupted at t = {partial.t_span[1]:.9g}"
        print_result(partial, as_json, message)
        saved = _save_partial(partial, csv) or store
        error = click.ClickException(message + (f". The run so far is in {saved}" if saved else ""))
        error.exit_code = 1 if failed else 130  # type: ignore[misc]
        raise error from None
    try:
        print_result(result, as_json, None)
    finally:  # A reader such as `head` may close the pipe.
        save(result, csv, plot)


def _save_partial(run: Result, csv: Path | None) -> Path | None:
    """Keep an unfinished run under a new name, so that no finished one is lost."""
    if csv is None or (csv.exists() and not csv.is_file()):
        return None
    names = (csv.with_stem(f"{csv.stem}.partial{i or ''}") for i in count())
    save(run, path := next(name for name in names if not name.exists()), None)
    return path


def _assignments(texts: Iterable[str], option: str) -> dict[str, list[float]]:
    found = pairs(texts, option, "NAME=VALUES, such as q=1,0")
    return {name: numbers(text, f"{option} {name}") for name, text in found}


def _shaped(given: dict[str, list[float]], shapes: dict[str, Any], option: str) -> dict[str, Any]:
    for name, values in given.items():
        if name not in shapes:
            raise ValueError(f"{option} has an {unknown('name', name, shapes)}")
        if len(values) != (size := int(np.prod(shapes[name]))):
            raise ValueError(f"{option} {name} needs {size} numbers, not {len(values)}")
    return {name: np.reshape(values, shapes[name]) for name, values in given.items()}
