"""`coadjoint spline`."""

from __future__ import annotations

import json
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from typing import Any

import click
import numpy as np

import systems
from poisson.extend import positive_number

from .._files import check_outputs, opened
from .._reading.clock import Times, converted, read_times_file
from .._reading.poses import Poses, read_poses
from .._writing import write_poses
from .fitting import metric_matrix, residuals, selection
from .terminal import say


def spline(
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
    curve = systems.RiemannianSpline(
        clock.elapsed(poses.times.stamps), poses.keys, order=order, tension=tension,
        metric=metric_matrix(metric, 6 if "x" in poses.columns else 3), sigma=sigma,
        extrapolate=extrapolate,
    )  # fmt: skip
    samples = curve(clock.elapsed(stamps))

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
        click.echo(json.dumps(_summary(poses, curve, settings), indent=2))


def _output_stamps(
    keys: Times, rate: float | None, at: Path | None, extrapolate: bool
) -> list[Decimal]:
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


def _summary(poses: Poses, curve: Any, settings: dict[str, Any]) -> dict[str, Any]:
    clock, stamps = poses.times.clock, poses.times.stamps
    elapsed = clock.elapsed(stamps)
    misses = poses.keys.inv() * curve(elapsed)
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
        "cost": float(curve.cost),
        "residuals": residuals(**sizes),
        "unused_columns": poses.unused,
    }
