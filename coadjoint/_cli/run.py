"""`coadjoint run`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import catalogue
from .report import print_result
from .values import FILE, as_argument, assignments

if TYPE_CHECKING:
    from poisson import System

_MAX_SAMPLES = 10**8


@click.command("run")
@click.argument("name", metavar="SYSTEM")
@click.option("--method", default="auto", show_default=True, help="A name from `coadjoint list`.")
@click.option("--step", type=float, help="A fixed step.")
@click.option("--tol", type=float, help="A bound on the local error.  [default: 1e-10]")
@click.option("--t-start", type=float, default=0.0, help="The start time.  [default: 0]")
@click.option("--t-end", type=float, help="The end time. The default suits the system's example.")
@click.option("--start", multiple=True, metavar="BLOCK=VALUES", help="One block of the start.")
@click.option("--parameter", multiple=True, metavar="NAME=VALUES", help="One parameter.")
@click.option("--algebra", metavar="NAME", help="For splines: so3, se3, su2, sl2 and so on.")
@click.option("--side", type=click.Choice(["right", "left"]), help="The side of invariance.")
@click.option("--reconstruct", is_flag=True, default=None, help="Carry the group element g.")
@click.option("--samples", type=click.IntRange(2, _MAX_SAMPLES), metavar="N", help="Output times.")
@click.option(
    "--store",
    type=click.Path(path_type=Path),
    help="Stream to this Zarr store, or carry on its run.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, for programs.")
@click.option("--csv", type=FILE, help="Write the trajectory to this file.")
@click.option("--plot", type=FILE, help="Save a plot, such as run.png or run.pdf.")
def run_command(
    name: str,
    method: str,
    step: float | None,
    tol: float | None,
    t_start: float,
    t_end: float | None,
    start: tuple[str, ...],
    parameter: tuple[str, ...],
    samples: int | None,
    store: Path | None,
    as_json: bool,
    csv: Path | None,
    plot: Path | None,
    **flags: Any,
) -> None:
    """Integrate a system and print a conservation report.

    Blocks that --start leaves out come from the system's example. For instance:

    \b
      coadjoint run nhp --plot nhp.png
      coadjoint run kepler --step 0.01 --t-end 1e4 --start p=0,1.8 --parameter k=1.2
    """
    import numpy as np

    from integrators import IntegrationError, solve

    from .outputs import Outputs

    name = catalogue.lookup(name)
    outputs = Outputs(csv, plot, store)
    system, parameters = _system(name, assignments(parameter, "--parameter"), flags)
    state = system.example | _shaped(assignments(start, "--start"), system.space.blocks, "--start")
    span = (t_start, t_start + catalogue.CATALOGUE[name].t_end if t_end is None else t_end)
    with np.errstate(all="ignore"):
        t_eval = None if samples is None else np.linspace(*span, samples)
    try:
        run = solve(
            system, span, state, step=step, tol=tol, method=method, t_eval=t_eval,
            parameters=parameters, store=store, progress=True,
        )  # fmt: skip
    except (IntegrationError, KeyboardInterrupt) as stop:
        partial = getattr(stop, "trajectory", None)
        if partial is None:
            raise
        failed = isinstance(stop, IntegrationError)
        message = str(stop) if failed else f"interrupted at t = {partial.t_span[1]:.9g}"
        print_result(partial, as_json, message)
        saved = outputs.write_partial(partial) or store
        error = click.ClickException(message + (f". The run so far is in {saved}" if saved else ""))
        error.exit_code = 1 if failed else 130  # type: ignore[misc]
        raise error from None
    try:
        print_result(run, as_json, None)
    finally:  # A reader such as `head` may close the pipe.
        outputs.write(run)


def _system(
    name: str, given: dict[str, list[float]], flags: dict[str, Any]
) -> tuple[System, dict[str, Any]]:
    """The system, and the parameters that are left for `solve`."""
    options = catalogue.options(name)
    flags = {flag: value for flag, value in flags.items() if value is not None}
    for flag in flags.keys() - options:
        raise ValueError(f"--{flag} does not apply to {name}")
    options = [option for option in options if option not in catalogue.FLAGS]
    arguments = {key: as_argument(key, values) for key, values in given.items() if key in options}
    system = catalogue.build(name, arguments | flags)
    shapes = dict.fromkeys(options, ()) | {key: v.shape for key, v in system.parameters.items()}
    rest = {key: values for key, values in given.items() if key not in options}
    return system, _shaped(rest, shapes, "--parameter")


def _shaped(given: dict[str, list[float]], shapes: dict[str, Any], option: str) -> dict[str, Any]:
    import numpy as np

    from poisson.extend import unknown

    for name, values in given.items():
        if name not in shapes:
            raise ValueError(f"{option} has an {unknown('name', name, shapes)}")
        if len(values) != (size := int(np.prod(shapes[name]))):
            raise ValueError(f"{option} {name} needs {size} numbers, not {len(values)}")
    return {name: np.reshape(values, shapes[name]) for name, values in given.items()}
