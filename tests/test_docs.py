"""The README and the docs: their links work, and the benchmarks' tables are on one page."""

import re
from collections import Counter
from pathlib import Path

import pytest

from benchmarks import common

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
DOCS = sorted((ROOT / "docs").glob("*.md"))
PAGES = [README, *DOCS]


def prose(page):
    """The text of a page without its blocks of code."""
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def anchors(page):
    """The anchor of each heading, as GitHub makes it."""
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def links(page):
    """The file and the anchor, which may be empty, of each link within the repository."""
    for target in re.findall(r"\]\((?!https?:)([^)]*)\)", prose(page)):
        name, _, anchor = target.partition("#")
        yield (page.parent / name if name else page).resolve(), anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_to_one_heading(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in links(page)
        if not file.is_file() or (anchor and anchors(file).count(anchor) != 1)
    ]
    assert not broken


def test_the_readme_links_to_every_page_and_example():
    expected = {path.resolve() for path in [*DOCS, *ROOT.glob("examples/*.py")]}
    assert expected <= {file for file, _ in links(README)}


def test_every_picture_is_shown():
    pictures = {path.resolve() for path in ROOT.glob("docs/images/*")}
    assert pictures <= {file for page in PAGES for file, _ in links(page)}


def test_the_code_names_only_pages_that_exist():
    missing = [
        f"{source.name}: {name}"
        for folder in ("napari_activeedge", "benchmarks", "examples", "scripts")
        for source in (ROOT / folder).rglob("*.py")
        for name in re.findall(r"docs/[\w-]+\.md", source.read_text(encoding="utf-8"))
        if not (ROOT / name).is_file()
    ]
    assert not missing


def test_each_measured_table_is_on_the_benchmarks_page_once():
    assert [page.name for page in PAGES if "<!-- /" in prose(page)] == [common.PAGE.name]
    markers = re.findall(r"<!-- (\S+) -->", prose(common.PAGE))
    assert markers[1::2] == [f"/{name}" for name in markers[::2]]
    assert set(Counter(markers).values()) == {1}
    for name in markers[::2]:
        assert (ROOT / "benchmarks" / f"{name.partition('-')[0]}.py").is_file()


def test_a_benchmark_rewrites_only_its_own_table(tmp_path, monkeypatch):
    page = "<!-- a-b -->\nkept\n<!-- /a-b -->\n\n<!-- a -->\n{}\n<!-- /a -->\n\nAlso kept.\n"
    monkeypatch.setattr(common, "PAGE", tmp_path / "page.md")
    common.PAGE.write_text(page.format("old"), encoding="utf-8")
    common.write_section("a", "1.0 ± 0.1")
    assert common.PAGE.read_text(encoding="utf-8") == page.format("1.0 ± 0.1")
