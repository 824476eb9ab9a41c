"""The arrays and attributes of a store, in format 2.

The root holds `t`, one array for each block, and the invariants, with time as the first dimension.
The group `checkpoint` holds a row for each member. A batch of members has chunks of its own. Its
record is written last, in one atomic step, and counts the rows that are sound. The group
`events` has an array for each batch, with rows of (event, member, elapsed time, state).

The attribute `columns` names a record's columns, and `records` names the array that holds them.
Format 1 has neither, and other fingerprints.

Zarr reads a lost chunk as NaN, so no row that has been written is all NaN.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson.extend import Layout

from .._description import Method
from .._kernel.invariants import Column
from .._memory import check_memory
from .._results.outcome import Summary
from .locks import LOCK
from .records import Groups, format_1_groups

FORMAT = 2
LEDGER = ("invariants", "invariant_sizes", "fastest_rate")
RESERVED = (*LEDGER, "time", "member", "checkpoint", "events", "entry", "invariant")
_DAMAGE = (LookupError, TypeError, ValueError, OSError, AttributeError, ArithmeticError)


def attributes(summary: Summary, columns: list[Column]) -> dict[str, Any]:
    """A summary as JSON."""
    assert summary.method is not None
    plain = {f.name: getattr(summary, f.name) for f in fields(summary)}
    return plain | {
        "format": FORMAT,
        "blocks": list(summary.blocks.shapes.items()),
        "parameters": list(summary.parameters.shapes.items()),
        "method": {f.name: getattr(summary.method, f.name) for f in fields(Method) if f.repr},
        "causes": list(summary.causes.items()),
        "invariants": [[c.name, c.kind, c.shape] for c in columns],
    }


def summary_from(saved: dict[str, Any]) -> tuple[Summary, list[Column]]:
    """The inverse of `attributes`."""
    blocks, parameters = (
        Layout({str(k): tuple(map(int, v)) for k, v in saved[key]})
        for key in ("blocks", "parameters")
    )
    given = saved["method"]
    claims = int(given["order"]), bool(given["symmetric"]), bool(given["poisson"])
    texts = tuple(map(str, given["exact"])), str(given["needs"]), str(given["source"])
    columns: list[Column] = []
    for name, kind, shape in saved["invariants"]:
        first = columns[-1].place.stop if columns else 0
        columns.append(Column(str(name), str(kind), tuple(map(int, shape)), first))
    tol, pace = (
        None if saved[key] is None else float(saved[key]) for key in ("tol", "reversible_step")
    )
    start, end = map(float, saved["t_span"])
    summary = Summary(
        str(saved["name"]),
        str(saved.get("space", "")),
        blocks,
        parameters,
        (start, end),
        float(saved["direction"]),
        bool(saved["is_ensemble"]),
        Method(str(given["name"]), *claims, *texts),
        tuple(map(str, saved["pieces"])),
        str(saved["driver"]),
        tol,
        pace,
        {int(status): str(text) for status, text in saved["causes"]},
        str(saved.get("gradient_fault", "")),
    )
    return summary, columns


def series(summary: Summary, columns: list[Column]) -> dict[str, dict[str, int]]:
    """The arrays over time, each with its dimensions after time and member."""
    found = {
        name: {f"{name}_{i}_axis": n for i, n in enumerate(shape)}
        for name, shape in summary.blocks.shapes.items()
    }
    entries = sum(prod(column.shape) for column in columns)
    ledger = zip(LEDGER, ({"entry": entries}, {"invariant": len(columns)}, {}), strict=True)
    return found | {name: dimensions for name, dimensions in ledger if all(dimensions.values())}


def create(path: Path, saved: dict[str, Any], times: Array, by_member: dict[str, Array]) -> None:
    """A store with no rows yet. `by_member` gives the checkpoint's arrays."""
    import zarr

    from .disk import DraftStore

    summary, columns = summary_from(saved)
    root = zarr.create_group(DraftStore(path), attributes={"coadjoint": saved}, zarr_format=3)
    options = _options()
    rows = int(np.clip(len(times), 2**10, 2**16))
    t = root.create_array("t", shape=times.shape, chunks=(rows,), dimension_names=["t"], **options)
    t[:] = times
    members = {"member": saved["members"]} if summary.is_ensemble else {}
    for name, own in series(summary, columns).items():
        chunks = (saved["window"], *[saved["batch"]] * len(members), *own.values())
        shape = (len(times), *members.values(), *own.values())
        root.create_array(
            name, shape=shape, chunks=chunks, dimension_names=["t", *members, *own], **options
        )
    group = root.create_group("checkpoint")
    for name, value in by_member.items():
        array = array_by_member(group, name, saved, max(1, value.shape[1]))
        if value.size:
            array[:] = value
    (path / LOCK).touch()
    width = summary.blocks.size + 3
    for i in range(-(-saved["members"] // saved["batch"]) if saved["events"] else 0):
        root.create_array(
            f"events/{i}",
            shape=(0, width),
            chunks=(max(1, 2**16 // width), width),
            dimension_names=[f"crossing_{i}", "column"],
            attributes={"rows": 0},
            **options,
        )


def array_by_member(group: Any, name: str, saved: dict[str, Any], width: int) -> Any:
    """A new array of the checkpoint's, in place of any of that name."""
    return group.create_array(
        name,
        shape=(saved["members"], width),
        chunks=(saved["batch"], width),
        dimension_names=["member", f"{name}_axis"],
        overwrite=True,
        **_options(),
    )


def _options() -> dict[str, Any]:
    from zarr.codecs import Crc32cCodec

    return {"dtype": "f8", "fill_value": np.nan, "compressors": Crc32cCodec()}


def records_in(root: Any, saved: dict[str, Any]) -> tuple[Any, Groups]:
    """The array of records, and its columns."""
    groups = {str(name): width for name, width in saved["columns"]}
    if not all(type(width) is int and width > 0 for width in groups.values()):
        raise ValueError("its records' columns have no sane widths")
    return root["checkpoint"][saved["records"]], groups


def present(rows: Array, name: str) -> Array:
    """Rows that were once written, unless their chunk is lost."""
    if rows.size and np.isnan(rows).all(axis=tuple(range(1, rows.ndim))).any():
        raise ValueError(f"some of {name!r} is missing")
    return rows


def crossings_in(array: Any) -> Array:
    """A batch's events. The array grows before it is written, so an attribute counts the rows."""
    check_memory(prod(array.shape) + prod(array.chunks))
    return present(array[: int(array.attrs["rows"])], "events")


def vouched_for(crossings: Array, limits: Array, first_member: int = 0) -> Array:
    """Which rows of events lie within the time that their members' records have reached."""
    members = (crossings[:, 1] - first_member).astype(int)
    return crossings[:, 2] <= limits[members]


def check_shapes(root: Any, saved: dict[str, Any]) -> None:
    """Raise unless the arrays are what the attributes say, in chunks of a sane size."""
    summary, columns = summary_from(saved)
    members, rows, n = saved["members"], saved["rows"], summary.blocks.size
    if not all(type(saved[k]) is int and saved[k] > 0 for k in ("members", "batch", "window")):
        raise ValueError("its counts are not positive whole numbers")
    if members > 1 and not summary.is_ensemble:
        raise ValueError("it has several members but is no ensemble")
    lead = [members] * summary.is_ensemble
    shapes = {k: (*lead, *own.values()) for k, own in series(summary, columns).items()} | {"t": ()}
    entries = max(1, sum(prod(column.shape) for column in columns))
    groups = records_in(root, saved)[1]
    widths = {
        "initial": n,
        "final": n + 1,
        "initial_invariants": entries,
        "parameters": max(1, summary.parameters.size),
        saved["records"]: sum(groups.values()),
    }
    shapes |= {f"checkpoint/{name}": (width,) for name, width in widths.items()}
    for name, shape in shapes.items():
        array, by_member = root[name], name.startswith("checkpoint/")
        fits = array.shape[0] == members if by_member else array.shape[0] >= rows
        if not (fits and array.shape[1:] == shape and array.dtype == np.float64):
            raise ValueError(f"the array {name!r} has the wrong shape or type")
        check_memory(prod(array.chunks))
    if groups["state"] != n or groups.get("extremes", 2 * entries) != 2 * entries:
        raise ValueError("its records do not fit its blocks and invariants")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever goes wrong within this is the store's fault."""
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"the store {path} is damaged: {error}") from error


def opened(path: Path, mode: Any) -> tuple[Any, dict[str, Any]]:
    """The root group and our attributes, or a `ValueError` that says why not."""
    import zarr

    from .disk import SyncedStore

    if not path.exists():
        raise ValueError(f"there is no store at {path}")
    try:
        store = SyncedStore(path, read_only=mode == "r")
        root = zarr.open_group(store, mode=mode, zarr_format=3, use_consolidated=False)
        saved: Any = root.attrs["coadjoint"]
        version = saved["format"]
    except _DAMAGE as error:
        raise ValueError(f"{path} is not a store of coadjoint's") from error
    if version not in range(1, FORMAT + 1):
        raise ValueError(
            f"{path} has format {version!r}, and this version reads formats up to {FORMAT}: "
            "upgrade coadjoint"
        )
    if version == 1:
        with reading(path):
            summary, width = summary_from(saved)[0], root["checkpoint/records"].shape[1]
            groups = format_1_groups(saved, summary.blocks.size, summary.parameters.size, width)
            saved = saved | {"records": "records", "columns": list(groups.items())}
    return root, dict(saved)
