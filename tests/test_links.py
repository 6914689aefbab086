"""Links in the manual, and the source's mentions of its pages, lead somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    """The page without its code and its indented formulas."""
    text = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)
    return re.sub(r"^    .*", "", text, flags=re.MULTILINE)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_and_anchor_resolves(page):
    broken = [
        f"{target}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_every_page_is_linked_from_another():
    linked = {target for page in PAGES for target, _ in links(page) if target != page}
    assert not [page for page in PAGES[1:] if page.resolve() not in linked]


def test_the_pages_that_the_source_mentions_exist():
    patterns = "dpdlp/**/*.py", "examples/*.py", "benchmarks/**/*.py", "deploy/*"
    files = [file for pattern in patterns for file in ROOT.glob(pattern) if file.is_file()]
    texts = [file.read_text("utf-8") for file in files]
    mentioned = {page for text in texts for page in re.findall(r"docs/[\w/-]+\.md", text)}
    assert mentioned and not [page for page in mentioned if not (ROOT / page).exists()]
