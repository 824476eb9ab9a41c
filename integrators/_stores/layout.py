"""The arrays and attributes of a store, in format 2.

The root holds `t`, one array for each block, and the invariants, with time as the first dimension.
`_results/schema.py` names those, since a run in memory can be laid out in the same way.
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
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson.extend import Layout

from .._description import Method
from .._kernel.invariants import Column
from .._memory import check_memory
from .._problem import Problem
from .._results.schema import ATTRIBUTE, COMPLEX, NEWEST_FORMAT, series_axes
from .._results.summary import Summary
from .locks import LOCK
from .records import format_1_groups

# The attributes that serve only to carry a run on. Format 1 alone has "extremes".
CHECKPOINT_ATTRIBUTES = ("batch", "window", "records", "columns", "fingerprints", "extremes")
_DAMAGE = (LookupError, TypeError, ValueError, OSError, AttributeError, ArithmeticError)

# An array's dimensions by name, each with its length and the length of a chunk.
_Axes = dict[str, tuple[int, int]]


def _summary_from(saved: dict[str, Any]) -> tuple[Summary, list[Column]]:
    """The inverse of the schema's `attributes`."""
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
        _layout(saved["blocks"]),
        _layout(saved["parameters"]),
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
        tuple(saved["stepping"]),
        tuple((str(name), int(np.sign(way)), bool(ends)) for name, way, ends in saved["events"]),
    )
    return summary, columns


def _layout(listed: list[Any]) -> Layout:
    shapes = {str(name): tuple(map(int, shape)) for name, shape, *_ in listed}
    return Layout(shapes, complex_blocks=[str(row[0]) for row in listed if COMPLEX in row[2:]])


class Contents:
    """A store's root group, and what our attributes, `saved`, say that it holds.

    Attributes:
        entries: How many numbers the invariants have between them.
        groups: The columns of a record.
        records: The name of the array of records.
        series: The names of the arrays that have a row for each time, other than `t`.
    """

    def __init__(self, root: Any, saved: dict[str, Any]) -> None:
        self.root, self.saved = root, saved
        self.summary, self.columns = _summary_from(saved)
        if not all(type(saved[k]) is int and saved[k] > 0 for k in ("members", "batch", "window")):
            raise ValueError("its counts are not positive whole numbers")
        if saved["members"] > 1 and not self.summary.is_ensemble:
            raise ValueError("it has several members but is no ensemble")
        self.groups = {str(name): width for name, width in saved["columns"]}
        if not all(type(width) is int and width > 0 for width in self.groups.values()):
            raise ValueError("its records' columns have no sane widths")
        self.entries = sum(prod(column.shape) for column in self.columns)
        self.records = f"checkpoint/{saved['records']}"
        self._arrays = dict(self._axes())
        self.series = [name for name, axes in self._arrays.items() if "t" in axes and name != "t"]

    def _axes(self) -> Iterator[tuple[str, _Axes]]:
        """Every array but those of the events."""
        saved, summary, blocks = self.saved, self.summary, self.summary.blocks
        rows, members = saved["rows"], {"member": (saved["members"], saved["batch"])}
        chunks = {"t": saved["window"], "member": saved["batch"]}
        for name, axes in series_axes(summary, self.columns, saved["members"], rows).items():
            yield name, {axis: (n, chunks.get(axis, n)) for axis, n in axes.items()}
        yield "t", {"t": (rows, min(max(rows, 2**10), 2**16))}
        for name, width in (
            ("initial", blocks.size),
            ("final", blocks.size + 1),
            ("initial_invariants", max(1, self.entries)),
            ("parameters", max(1, summary.parameters.size)),
            (saved["records"], sum(self.groups.values())),
        ):
            yield f"checkpoint/{name}", members | {f"{name}_axis": (width, width)}

    @property
    def parts(self) -> list[slice]:
        """The batches of members."""
        members, size = self.saved["members"], self.saved["batch"]
        return [slice(first, min(first + size, members)) for first in range(0, members, size)]

    def add(self, name: str, axes: _Axes | None = None, **options: Any) -> Any:
        """A new array, by default with the axes that the attributes give it."""
        from zarr.codecs import Crc32cCodec

        axes = axes or self._arrays[name]
        shape, chunks = zip(*axes.values(), strict=True)
        missing = self.missing(name)
        options |= {"dtype": missing.dtype, "fill_value": missing, "compressors": Crc32cCodec()}
        options |= {"shape": shape, "chunks": chunks, "dimension_names": list(axes)}
        return self.root.create_array(name, **options)

    def missing(self, name: str) -> Any:
        """What an array holds where it has no value."""
        is_complex = name in self.summary.blocks.complex
        return np.complex128(np.nan, np.nan) if is_complex else np.float64(np.nan)

    def check_shapes(self) -> None:
        """Raise unless the arrays are what the attributes say, in chunks of a sane size."""
        for name, axes in self._arrays.items():
            array, shape = self.root[name], tuple(length for length, _ in axes.values())
            fits = array.shape[0] >= shape[0] if "t" in axes else array.shape[0] == shape[0]
            fits &= array.dtype == self.missing(name).dtype
            if not (fits and array.shape[1:] == shape[1:]):
                raise ValueError(f"the array {name!r} has the wrong shape or type")
            check_memory(prod(array.chunks))
        n, extremes = self.summary.blocks.size, 2 * max(1, self.entries)
        if self.groups["state"] != n or self.groups.get("extremes", extremes) != extremes:
            raise ValueError("its records do not fit its blocks and invariants")


def create(path: Path, saved: dict[str, Any], problem: Problem) -> None:
    """A store with no rows yet, whose attributes are `saved`."""
    import zarr

    from .disk import DraftStore

    root = zarr.create_group(DraftStore(path), attributes={ATTRIBUTE: saved}, zarr_format=3)
    store = Contents(root, saved)
    store.add("t")[:] = problem.times
    for name in (*store.series, "checkpoint/initial_invariants"):
        store.add(name)
    store.add("checkpoint/initial")[:] = problem.x
    store.add("checkpoint/parameters")[:, : problem.p.shape[1]] = problem.p
    store.add("checkpoint/final")[:] = -1.0
    store.add(store.records)[:] = 0.0
    (path / LOCK).touch()
    width = store.summary.blocks.size + 3
    for i in range(len(store.parts) if saved["events"] else 0):
        axes = {f"crossing_{i}": (0, max(1, 2**16 // width)), "column": (width, width)}
        store.add(f"events/{i}", axes, attributes={"rows": 0})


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


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever goes wrong within this is the store's fault."""
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"the store {path} is damaged: {error}") from error


def opened(path: Path, mode: Any) -> Contents:
    """What a store holds, or a `ValueError` that says why not."""
    import zarr

    from .disk import SyncedStore

    if not path.exists():
        raise ValueError(f"there is no store at {path}")
    try:
        store = SyncedStore(path, read_only=mode == "r")
        root = zarr.open_group(store, mode=mode, zarr_format=3, use_consolidated=False)
        saved: Any = root.attrs[ATTRIBUTE]
        version = saved["format"]
    except _DAMAGE as error:
        raise ValueError(f"{path} is not a store of coadjoint's") from error
    if version not in range(1, NEWEST_FORMAT + 1):
        raise ValueError(
            f"{path} has format {version!r}, and this version reads formats up to "
            f"{NEWEST_FORMAT}: upgrade coadjoint"
        )
    with reading(path):
        if version == 1:
            n, parameters = (_layout(saved[key]).size for key in ("blocks", "parameters"))
            groups = format_1_groups(saved, n, parameters, root["checkpoint/records"].shape[1])
            saved = saved | {"records": "records", "columns": list(groups.items())}
        return Contents(root, dict(saved))
