"""The formulas of the manual are written so that they render both on GitHub and in MkDocs.

GitHub reads a page as Markdown first, and looks for formulas in what is left. So whatever Markdown
gives a meaning to is lost from a formula. CONTRIBUTING.md lists the rules.
"""

import re
import string

import pytest
from helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
PUNCTUATION = re.escape(string.punctuation)
INLINE = re.compile(r"\$([^$\n]+)\$")

FORBIDDEN = {
    rf"\\[{PUNCTUATION}]": r"a backslash before punctuation: use \lbrace, \Vert, \thinspace, \cr",
    r"\*": r"an asterisk: use \ast",
    r"<(?! )|(?<! )>": r"a < or > without spaces: use \lt or \gt",
    r"\]\(": r"what looks like a link: use \rbrack",
    r"[`~%]": "a backtick, a tilde or a per cent sign",
    r"\\operatorname": r"\operatorname: use \mathrm",
}
# An underscore starts emphasis unless it follows a letter, and ends it unless a letter follows.
EMPHASIS = re.compile(r"(?<![^\W_])_(?=\S).*?(?<=\S)_(?![^\W_])", re.S)


def without_code(text):
    text = re.sub(r"^ *```.*?^ *```", "", text, flags=re.S | re.M)
    # Code keeps its backticks, so that a formula which touches it is still seen to.
    return re.sub(r"(`+)(?:(?!\n\n).)+?\1", "`code`", text, flags=re.S)


def passages(text):
    """Each paragraph, list item and table row. Emphasis does not reach from one to the next."""
    for paragraph in re.split(r"\n\s*\n", without_code(text).strip("\n")):
        if paragraph.lstrip().startswith("$$"):
            yield paragraph
        elif not all(line.startswith("    ") for line in paragraph.splitlines()):
            yield from re.split(r"\n(?=\|| *(?:-|\d+\.) )", paragraph)


def faults_within(formula):
    yield from (fault for pattern, fault in FORBIDDEN.items() if re.search(pattern, formula))
    if formula.count("{") != formula.count("}"):
        yield "unbalanced braces"


def faults_of_block(passage):
    block = re.fullmatch(r"\$\$([^$]+)\$\$", passage)
    if not block:
        yield "a $$ block must be unindented, with blank lines around it and none inside"
        return
    yield from faults_within(block[1])
    if re.search(r"^ *(?:[-+>#] |\d+\. |[-=]+ *$)", passage, re.M):
        yield "a line that starts as a list, a quote or a heading does"


def faults_of_prose(passage):
    for match in INLINE.finditer(passage):
        formula, before, after = match[1], passage[: match.start()], passage[match.end() :]
        yield from faults_within(formula)
        if formula != formula.strip():
            yield "a space just inside a $"
        if re.search(r"\S\Z", before):
            yield "an opening $ must follow a space"
        if re.match(r"[\w`]", after):
            yield "a letter, a digit or code right after a closing $"
        if passage.startswith("|") and "|" in formula:
            yield r"a bar in a table: use \lvert and \rvert"
    rest = INLINE.sub("\0", passage)
    if "$" in rest:
        yield "a $ with no partner on its line"
    if re.search(r"\[[^\]]*\0[^\]]*\]\(|^#.*\0|(?<!\S)(\*+)[^\s*][^*]*\0[^*]*\1", rest):
        yield "a formula in a link, a heading or emphasis"


def faults(text):
    found = []
    for passage in (passage for passage in passages(text) if "$" in passage):
        here = list((faults_of_block if "$$" in passage else faults_of_prose)(passage))
        cells = passage.split(" | ") if passage.startswith("|") else [passage]
        if any(EMPHASIS.search(cell) for cell in cells if "$" in cell):
            here.append("underscores that pair up as emphasis: put each after a letter")
        found += [f"{fault}, in: {passage}" for fault in here]
    return found


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_formulas_survive_markdown(page):
    assert faults(page.read_text(encoding="utf-8")) == []


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        *[(f"So $a \\{mark} b$.", "a backslash") for mark in ",;!|\\"],
        (r"So $\{f, g\}$.", "a backslash"),
        ("$$\na \\\\\nb\n$$", "a backslash"),
        ("So $a^*$.", "an asterisk"),
        ("So $a<b$.", "a < or >"),
        ("So $[a, b](x)$.", "what looks like a link"),
        ("So $a~b$.", "a backtick, a tilde"),
        (r"So $\operatorname{ad}$.", r"\operatorname"),
        (r"So $\frac{a}{b$.", "unbalanced"),
        ("| $|a|$ | b |", "a bar"),
        ("The $k$th.", "a letter"),
        ("The order-$k$ spline.", "an opening"),
        ("The a$k$ spline.", "an opening"),
        ("So $ a $.", "a space"),
        ("So $a +\nb$.", "a $ with no partner"),
        ("See [the $k$ spline](a.md).", "a formula in"),
        ("## The $k$ spline", "a formula in"),
        ("It is *the $k$ spline*.", "a formula in"),
        (r"So $\mathrm{ad}_\xi$ and" "\n" r"$\pi_{j}$.", "underscores"),
        ("$$\n{a}_b + c_{d}\n$$", "underscores"),
        ("So\n$$\na\n$$", "a $$ block"),
        ("$$\na\n$$\nwhere", "a $$ block"),
        ("- So\n\n    $$\n    a\n    $$", "a $$ block"),
        ("$$\na\n+ b\n$$", "a line that starts"),
    ],
)
def test_a_fault_is_noticed(text, fault):
    assert [found for found in faults(text) if found.startswith(fault)]


@pytest.mark.parametrize(
    "text",
    [
        r"So $\lbrace f, g \rbrace$, $|a| < b$ and $\mathrm{ad}^\ast_\xi \pi_{j}$.",
        r"| $\mathrm{ad}_\xi$ | $\lvert \pi_{j} \rvert$ |",
        "- $\\mathrm{ad}_\\xi$\n- $\\pi_{j}$",
        "So\n\n$$\n\\begin{aligned} a &= b \\cr\nc &= d \\end{aligned}\n$$\n\nwhere",
        "**Bold.** Then $a$, and **more**.",
        "`$HOME` and\n\n```sh\necho $a*\n```\n\n    echo $b",
    ],
)
def test_what_renders_is_let_through(text):
    assert faults(text) == []
