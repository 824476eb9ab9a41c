"""What the name of a column says: its role and its unit."""

from __future__ import annotations

import re

_PATTERNS = {
    "time": r"t|(?:field)?(?:header)?stamp|time(?:stamps?|s)?|date(?:time)?|age|epoch|sec(?:ond)?s",
    "lat": r"[ps]?lat(?:itude)?",
    "lon": r"[ps]?(?:lon|long|longitude|lng)",
    "w": "w",
    **{a: rf"(?:.*(?:position|translation)|pos|trans|p|t|prsr|){a}" for a in "xyz"},
    **{f"q{a}": rf"(?:.*(?:orientation|rotation|quaternion)|quat|rot|q|qrs){a}" for a in "wxyz"},
    **{f"q{i}": rf"(?:quaternion|quat|q){i}" for i in range(5)},
    **{f"r{i}{j}": rf"[rm]{i}{j}" for i in range(4) for j in range(4)},
}
_ROLES = re.compile("|".join(f"(?P<{role}>{pattern})" for role, pattern in _PATTERNS.items()))
_UNIT = re.compile(r"[\[(]([^\[\]()]*)[\])]$|[_ /](s|sec|ms|us|ns|min|m|deg|rad|ma)$")


def key(name: str) -> str:
    """A name without its unit, letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name.lower()))


def unit(name: str) -> str:
    """The unit in a name such as "time [ms]" or "lat_deg", or an empty string."""
    found = _UNIT.search(name.lower())
    return (found[1] or found[2] or "").strip() if found else ""


def role(name: str) -> str | None:
    """The role, such as "time" or "qx", that a name usually has."""
    found = _ROLES.fullmatch(key(name))
    return found.lastgroup if found else None
