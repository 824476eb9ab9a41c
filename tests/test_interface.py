"""Every name, signature and flag in `data/interface.txt` is a promise to users.

`python tests/test_interface.py` records new ones. It refuses if an old one is broken.
"""

import importlib
import inspect
import json
import re
import sys
from pathlib import Path

import pytest

from coadjoint._cli import commands
from coadjoint._cli.catalogue import CATALOGUE
from integrators import methods

RECORD = Path(__file__).parent / "data/interface.txt"
MODULES = ["poisson", "poisson.testing", "integrators", "systems", "coadjoint", "coadjoint.plots"]
# Users call these classes. They get all others from the library, whose constructors are private.
CONSTRUCTED = {
    "Action", "Canonical", "CoordinateLagrangian", "Event", "FieldLagrangian", "Lagrangian",
    "LiePoisson", "Metric", "Piece", "PoissonMap", "RiemannianSpline", "ShapeLagrangian",
    "StructureMatrix", "System",
}  # fmt: skip


def arguments(function):
    """Each as it is written, with `*` before a keyword-only name and `/` after a positional one."""
    marks = {"KEYWORD_ONLY": "*{}", "POSITIONAL_ONLY": "{}/", "POSITIONAL_OR_KEYWORD": "{}"}
    return [
        marks.get(p.kind.name, "*...=").format(name)
        + f"={p.default!r}" * (p.default is not p.empty)
        for name, p in inspect.signature(function).parameters.items()
        if name != "self" and not name.startswith("_")
    ]


def is_function(thing):
    return callable(thing) and not inspect.isclass(thing)


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.split(".")[0] in MODULES


def returned(function):
    """The classes of ours that a function's or a class's annotations say that it hands out."""
    notes = getattr(function, "__annotations__", {})
    texts = [v for k, v in notes.items() if k == "return" or (is_ours(function) and k[0] != "_")]
    scope = vars(sys.modules[function.__module__])
    return [scope[name] for name in re.findall(r"\w+", str(texts)) if is_ours(scope.get(name))]


def members(cls):
    """Its methods, properties and attributes, inherited ones too."""
    bases = [base for base in cls.__mro__[::-1] if is_ours(base)]
    found = dict.fromkeys(re.findall(r"self\.(\w+)", "".join(map(inspect.getsource, bases))))
    for base in bases:
        found |= dict.fromkeys(getattr(base, "__annotations__", {}))
        found |= {name: getattr(cls, name) for name in vars(base)}
    found = {k: v for k, v in found.items() if not hasattr(Exception, k) or k == "__call__"}
    return {k: v for k, v in found.items() if k[0] != "_" or k in ("__call__", "__getitem__")}


def interface():
    found, classes = {}, []

    def add(name, thing):
        called = is_function(thing) or (is_ours(thing) and thing.__name__ in CONSTRUCTED)
        found[name] = arguments(thing) if called else []
        function = getattr(thing, "fget", getattr(thing, "func", thing))
        more = [thing] * is_ours(thing)
        if is_function(function) or is_ours(function):
            more += returned(function)
        classes.extend(cls for cls in dict.fromkeys(more) if cls not in classes)

    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            add(f"{module.__name__}.{name}", getattr(module, name))
    for cls in classes:
        classes.extend(other for other in returned(cls) if other not in classes)
        for name, member in members(cls).items():
            add(f"{cls.__name__}.{name}", member)
    for name, command in {"": commands, **commands.commands}.items():
        for option in command.params:
            value = ["flag" if getattr(option, "is_flag", False) else "value"]
            found |= {" ".join(f"$ {name} {flag}".split()): value for flag in option.opts}
    return (
        found | {f"$ run {name}": [] for name in CATALOGUE} | {f"method {m}": [] for m in methods()}
    )


def recorded():
    rows = (line.split(": ", 1) for line in RECORD.read_text(encoding="utf-8").splitlines())
    return {name: json.loads(text) for name, text in rows}


def broken(old, new):
    """The names at which some program that was written for `old` would fail."""

    def keeps(before, after):
        positional = [a for a in before if a[0] != "*"]
        gained_defaults = {a.partition("=")[0] for a in after if a[0] == "*"}
        return (
            after[: len(positional)] == positional
            and set(before) <= set(after) | gained_defaults
            and all("=" in a for a in after if a not in before)
        )

    return [name for name in old if name not in new or not keeps(old[name], new[name])]


def test_no_promise_is_broken():
    assert broken(recorded(), interface()) == []


def test_every_promise_is_recorded():
    assert interface() == recorded(), "run `python tests/test_interface.py`"


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        (lambda a, b=1, d=3, *, e=4, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda a, b=2, *, c=2: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
    ],
)
def test_a_break_is_noticed(new, is_kept):
    old = {"f": arguments(lambda a, b=1, *, c=2: 0)}
    assert broken(old, {"f": arguments(new)}) == ([] if is_kept else ["f"])
    assert broken(old, {}) == ["f"]


def test_a_required_keyword_may_gain_a_default_but_not_lose_one():
    required, optional = {"f": ["*c"]}, {"f": ["*c=None"]}
    assert (broken(required, optional), broken(optional, required)) == ([], ["f"])


if __name__ == "__main__":
    test_no_promise_is_broken()
    lines = (f"{name}: {json.dumps(value)}\n" for name, value in sorted(interface().items()))
    RECORD.write_text("".join(lines), encoding="utf-8")
