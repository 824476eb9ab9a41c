"""`coadjoint spline`."""

from __future__ import annotations

import json
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._files import check_outputs, opened
from .fitting import metric_matrix, reporting_failure, selection, shared_options
from .messages import say
from .values import FILE

if TYPE_CHECKING:
    from decimal import Decimal

    from .._reading.clock import Times
    from .._reading.poses import Poses


@click.command("spline")
@click.argument("file", type=FILE)
@click.option("--rate", type=float, metavar="HZ", help="Resample at this rate.")
@click.option("--at", type=FILE, help="Resample at the times in this file.")
@click.option("--extrapolate", is_flag=True, help="Allow times outside the data.")
@click.option("--sigma", type=float, default=0.0, help="Smooth: the keys' error.  [default: 0]")
@click.option("--tension", type=float, default=0.0, help="Penalise speed too.  [default: 0]")
@click.option("-o", "--output", type=FILE, help="Write here, not to standard output.")
@click.option("--output-times", type=FILE, help="Write the output's times here, for KITTI.")
@click.option(
    "--format",
    type=click.Choice(["tum", "euroc", "kitti", "csv"], case_sensitive=False),
    help="The file's format, if its header or shape does not tell.",
)
@click.option(
    "--quaternion-order",
    type=click.Choice(["wxyz", "xyzw"], case_sensitive=False),
    help="Where the scalar is, if the header or the format does not tell.",
)
@click.option("--times", type=FILE, help="The times of a file that has none, as in KITTI.")
@shared_options
def spline_command(
    file: Path,
    rate: float | None,
    at: Path | None,
    extrapolate: bool,
    sigma: float,
    tension: float,
    output: Path | None,
    output_times: Path | None,
    format: str | None,
    quaternion_order: str | None,
    times: Path | None,
    order: int,
    metric: str | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Interpolate or smooth rotations or poses, and resample them.

    FILE is in the TUM, EuRoC or KITTI format, or is a table with named columns. The output has
    the same format. For instance:

    \b
      coadjoint spline groundtruth.txt --rate 30 --output resampled.txt
      coadjoint spline 00.txt --times times.txt --sigma 0.01
    """
    import systems

    from .._reading.poses import read_poses
    from .._writing import write_poses

    check_outputs({"--output": output, "--output-times": output_times}, inputs=(file, at, times))
    poses = read_poses(
        file, selection(**choices), format=format, quaternion_order=quaternion_order,
        times_file=times,
    )  # fmt: skip
    clock = poses.times.clock
    if sigma == 0:
        poses.times.refuse_repeats("Remove one row, or smooth with --sigma")
    if poses.times.stamps[-1] == clock.origin:
        raise ValueError(f"{file} needs rows at two or more different times")
    stamps = _output_stamps(poses.times, rate, at, extrapolate)
    with reporting_failure():
        spline = systems.RiemannianSpline(
            clock.elapsed(poses.times.stamps), poses.keys, order=order, tension=tension,
            metric=metric_matrix(metric, 6 if "x" in poses.columns else 3), sigma=sigma,
            extrapolate=extrapolate,
        )  # fmt: skip
        samples = spline(clock.elapsed(stamps))

    with ExitStack() as files:  # If either file fails, neither is replaced.
        if output_times is not None:
            lines = (f"{clock.text(stamp)}\n" for stamp in stamps)
            files.enter_context(opened(output_times)).writelines(lines)
        if output is not None or not as_json:
            write_poses(files.enter_context(opened(output)), poses, stamps, samples)
            if poses.unused:
                say("warning", f"not fitted, and so left out: {', '.join(poses.unused)}")
    if as_json:
        settings = {"samples": len(stamps), "order": order, "sigma": sigma, "tension": tension}
        click.echo(json.dumps(_summary(poses, spline, settings), indent=2))


def _output_stamps(
    keys: Times, rate: float | None, at: Path | None, extrapolate: bool
) -> list[Decimal]:
    from poisson.extend import positive_number

    from .._reading.clock import converted, read_times_file

    clock, end = keys.clock, keys.stamps[-1]
    if rate is not None and at is not None:
        raise ValueError("give --rate or --at, but not both")
    if rate is not None:
        return clock.every(positive_number(rate, "--rate"), end)
    if at is None:
        return keys.stamps
    wanted = read_times_file(at, None, like=clock)
    stamps = converted(wanted, clock)
    for row, stamp in enumerate(() if extrapolate else stamps):
        if not clock.origin <= stamp <= end:
            raise wanted.table.error(
                row,
                f"the time {clock.text(stamp)} is outside the data, which run from "
                f"{clock.text(clock.origin)} to {clock.text(end)}. --extrapolate allows it",
            )
    return stamps


def _summary(poses: Poses, spline: Any, settings: dict[str, Any]) -> dict[str, Any]:
    import numpy as np

    clock, stamps = poses.times.clock, poses.times.stamps
    elapsed = clock.elapsed(stamps)
    misses = poses.keys.inv() * spline(elapsed)
    if "x" in poses.columns:
        distances = np.linalg.norm(misses.translation, axis=1)
        sizes = {"angle": misses.rotation.magnitude(), "position": distances}
    else:
        sizes = {"angle": misses.magnitude()}
    return {
        "format": poses.format,
        "group": "SE(3)" if "x" in poses.columns else "SO(3)",
        "keys": len(stamps),
        "start": clock.text(stamps[0]),
        "end": clock.text(stamps[-1]),
        "time_unit": clock.unit,
        "duration": elapsed[-1],
        **settings,
        "cost": float(spline.cost),
        "residuals": {
            name: {"rms": np.sqrt(np.mean(size**2)), "max": size.max()}
            for name, size in sizes.items()
        },
        "unused_columns": poses.unused,
    }
