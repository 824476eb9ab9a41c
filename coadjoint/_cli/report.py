"""`coadjoint report`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .values import FILE

if TYPE_CHECKING:
    from integrators import Result


@click.command("report")
@click.argument("store", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, for programs.")
@click.option("--csv", type=FILE, help="Write the trajectory to this file.")
@click.option("--plot", type=FILE, help="Save a plot, such as run.png or run.pdf.")
def report_command(store: Path, as_json: bool, csv: Path | None, plot: Path | None) -> None:
    """Print the conservation report of a stored run, finished or not."""
    from integrators import open_store

    from .messages import say
    from .outputs import Outputs

    outputs = Outputs(csv, plot, store)
    run = open_store(store)
    error = None if run.complete else "the run is not finished"
    if len(run.failures) == len(run._heads):
        error = f"the run stopped at t = {run.failures[0].time:.9g}: {run.failures[0].cause}"
    print_result(run, as_json, error)
    if error:
        say("warning", error)
    outputs.write(run)


def print_result(run: Result, as_json: bool, error: str | None) -> None:
    """The report, and for a single run its ends."""
    import numpy as np

    from poisson.extend import printable

    report = run.report()
    if as_json:
        ends = ("parameters", "initial", "final") * (report.members is None)
        plain = {k: {name: v.tolist() for name, v in getattr(run, k).items()} for k in ends}
        click.echo(json.dumps(report.to_dict() | plain | {"error": error}, indent=2))
        return
    click.echo(report)
    if report.members is None:
        click.echo("\nfinal state")
        for name, value in run.final.items():
            label = f"  {printable(name):<10}"
            click.echo(label + np.array2string(value, 100, 12, prefix=label))
