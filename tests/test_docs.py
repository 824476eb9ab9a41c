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


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def broken_links(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", prose(path), re.M)
        return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]

    def leads_somewhere(link):
        target, _, anchor = link.partition("#")
        path = page.parent / target if target else page
        return path.exists() and (not anchor or anchor in anchors(path))

    links = re.findall(r"\]\(([^):]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [link for link in links if not leads_somewhere(link)]


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert broken_links(page) == []


def test_a_broken_link_is_noticed(tmp_path):
    text = "## The `a` side\n[1](a.md#the-a-side) [2](b.md) [3](#the-b-side) [4](https://zarr.dev)"
    (tmp_path / "a.md").write_text(text, encoding="utf-8")
    assert broken_links(tmp_path / "a.md") == ["b.md", "#the-b-side"]


def test_the_readme_and_the_site_list_every_page_in_the_same_groups():
    section = prose(PAGES[0]).partition("## Documentation")[2]
    table = re.findall(r"^\| (?:\*\*(.*)\*\*|\[.*?\]\(docs/(.*?)\)) \|", section, re.M)
    config = (ROOT / "mkdocs.yml").read_text(encoding="utf-8")
    assert table == re.findall(
        r"^  - ([A-Z][\w ]+):$|^      - (?:.*: )?([\w-]+\.md)$", config, re.M
    )
    assert {name for _, name in table if name} == {page.name for page in PAGES[1:]} - {"index.md"}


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
