"""Which rows of a table to use, and which column plays which role."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from poisson.extend import unknown

from .names import key, role
from .table import Table, read_table


@dataclass(frozen=True)
class Selection:
    """The user's choices: `columns` maps roles to names, and `where` maps names to values."""

    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None

    def read(self, path: Path, roles: Sequence[str]) -> Columns:
        for name in self.columns:
            if name not in roles:
                raise ValueError(f"--column has an {unknown('role', name, roles)}")
        table = read_table(path)
        for name, value in self.where.items():
            table = table.where(name, value)
        return Columns(table, {role: table.find(name) for role, name in self.columns.items()})


class Columns:
    """The columns that could play each role: the chosen one, or else those with a usual name."""

    def __init__(self, table: Table, chosen: Mapping[str, int]) -> None:
        if len(set(chosen.values())) < len(chosen):
            raise ValueError("--column gives one column two roles")
        self.table, self.chosen = table, chosen
        names = {i: name for i, name in enumerate(table.layout.names) if i not in chosen.values()}
        roles = {i: role(name) for i, name in names.items()}
        # Beside a bare w, the bare x, y and z are a quaternion's.
        bare = "w" in roles.values() and not {"qx", "qw"} & {*roles.values(), *chosen}
        self._found: dict[str | None, list[int]] = {}
        for i, name in names.items():
            part = bare and key(name) in ("w", "x", "y", "z")
            self._found.setdefault(f"q{key(name)}" if part else roles[i], []).append(i)
        self.assign(chosen)

    def assign(self, columns: Mapping[str, int]) -> None:
        """Settle some roles, but never against the user's choice."""
        self._found |= {role: [i] for role, i in {**columns, **self.chosen}.items()}

    def has(self, *roles: str) -> bool:
        """Whether any of the roles has a column."""
        return any(role in self._found for role in roles)

    def need(self, *roles: str) -> list[int]:
        """The one column of each role."""
        table = self.table
        for name in roles:
            found = self._found.get(name, [])
            if len(found) != 1:
                both = " and ".join(map(table.label, found[:2]))
                problem = f"{both} could both be" if found else "no column is named as"
                raise ValueError(
                    f"{table.path}: {problem} {name}. Choose one by name or number with "
                    f"--column {name}=NAME; {table.listing()}"
                )
        return [self._found[name][0] for name in roles]
