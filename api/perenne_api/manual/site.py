"""The manual's pages with their navigation, its search and its files."""

import json
import re
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

import jinja2

from perenne_api.manual import markup

_HERE = Path(__file__).resolve().parent
SOURCES = _HERE / "docs" if (_HERE / "docs").is_dir() else _HERE.parents[2] / "docs"
"""A wheel carries a copy of `docs`. An editable install reads the checkout's."""

HOME, SEARCH, SEARCH_INDEX = "index", "search", "search-index.js"


@cache
def pages() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SOURCES.glob("*.md"))}


@cache
def _files() -> dict[str, Path]:
    found = [*(_HERE / "assets").iterdir(), *SOURCES.glob("*.png"), *SOURCES.glob("*.svg")]
    return {path.name: path for path in [*found, _HERE.parent / "web/assets/icon.svg"]}


@cache
def navigation() -> dict[str, dict[str, str]]:
    """Each part's pages and their titles, as `docs/index.md` lists them under its headings."""
    parts = re.split(r"^## (.+)$", pages()[HOME].read_text("utf-8"), flags=re.MULTILINE)
    entry = re.compile(r"^- \[(.+?)\]\(([\w-]+)\.md\)", re.MULTILINE)
    return {
        part: {page: title for title, page in entry.findall(text)}
        for part, text in zip(parts[1::2], parts[2::2], strict=True)
    }


@dataclass(frozen=True)
class Site:
    """Served under `root`, a page is `PAGE/`. With no root, it is `PAGE.html` in a folder."""

    root: str = ""

    def address(self, name: str) -> str:
        page = name.removesuffix(".md")
        if "." in page:
            return self.root + name
        if not self.root:
            return f"{page}.html"
        return self.root if page == HOME else f"{self.root}{page}/"

    def names(self) -> list[str]:
        return [*pages(), SEARCH, SEARCH_INDEX, *_files()]

    def content(self, name: str) -> bytes:
        """One of `names`."""
        if name in _files():
            return _files()[name].read_bytes()
        if name == SEARCH_INDEX:
            return self._search_index().encode()
        page = None if name == SEARCH else _drawn(self, name)
        language = "fr" if name.endswith("-fr") else "en"
        return _frame().render(site=self, name=name, page=page, language=language).encode()

    def _search_index(self) -> str:
        """A script and not JSON, which a page opened from a folder may not fetch."""
        sections = [
            [f"{self.address(name)}#{s.anchor}", page.title, s.title, " ".join(s.words)]
            for name in pages()
            if name != HOME
            for page in [_drawn(self, name)]
            for s in page.sections
        ]
        return f"const SECTIONS = {json.dumps(sections)};\n"


def write(folder: Path) -> Path:
    """Write the whole site, and give its first page."""
    site = Site()
    folder.mkdir(parents=True, exist_ok=True)
    for name in site.names():
        (folder / site.address(name)).write_bytes(site.content(name))
    return folder / site.address(HOME)


@cache
def _drawn(site: Site, name: str) -> markup.Page:
    return markup.draw(pages()[name].read_text("utf-8"), site.address)


@cache
def _frame() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    known = {"navigation": navigation(), "version": version("perenne")}
    return environment.from_string((_HERE / "page.html").read_text("utf-8"), known)
