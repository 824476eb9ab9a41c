"""The code in the README and the docs runs, and their tables are true."""

import re
import shlex

import pytest
from helpers import ROOT

from coadjoint._cli import commands, main
from integrators import methods

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "page"})
    for line in re.findall(r"(?:^|&& )coadjoint (.*)", "".join(blocks(page, "sh")), re.M):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line, comments=True))
        assert stop.value.code == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", prose):
        assert (page.parent / target).exists()
    front = PAGES[0].read_text(encoding="utf-8")
    assert page.name in ("README.md", "index.md") or f"docs/{page.name}" in front


def test_the_table_of_guarantees_is_what_the_methods_declare():
    text = (ROOT / "docs/methods.md").read_text(encoding="utf-8")
    rows = [row.split(" | ") for row in re.findall(r"^\| (`[\w-]+` \| \d.*) \|$", text, re.M)]
    assert rows == [
        [
            f"`{m.name}`",
            str(m.order),
            "yes" if m.poisson else "no",
            "yes" if m.symmetric else "no",
            ", ".join(m.exact) or "nothing",
            m.needs,
            m.source,
        ]
        for m in methods().values()
    ]


def test_every_option_is_documented():
    text = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    options = {name for c in commands.commands.values() for p in c.params for name in p.opts}
    assert [name for name in options if name.startswith("--") and name not in text] == []
