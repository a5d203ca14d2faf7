"""The manual as a site: in a folder, in the workspace and in a browser."""

import json
import re
import tomllib
import webbrowser
from pathlib import Path
from urllib.parse import unquote

import pytest

from perenne_api.cli import main
from perenne_api.manual import markup, site
from tests.browser import chromium
from tests.db.stores import new_store
from tests.web.sites import site_on
from tests.web.test_browser_journeys import AXE, SERIOUS

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    assert main(["manual", "-o", str(folder)]) == 0
    return folder


def test_the_navigation_lists_every_page_once():
    listed = [page for pages in site.navigation().values() for page in pages]
    written = [path.stem for path in (ROOT / "docs").glob("*.md") if path.stem != "index"]
    assert sorted(listed) == sorted(written), "each page needs a line in docs/index.md"


def test_every_link_and_picture_leads_to_a_file_and_a_heading_of_the_site(folder):
    pages = {path.name: path.read_text("utf-8") for path in folder.glob("*.html")}
    broken = []
    for name, page in pages.items():
        for target in re.findall(
            r'(?:<a [^>]*?href="(?!https:)|<link .*href="| src=")(.+?)"', page
        ):
            file, _, anchor = unquote(target).partition("#")
            headed = not anchor or f'id="{anchor}"' in pages.get(file or name, "")
            if not ((folder / file).exists() and headed):
                broken.append(f"{name}: {target}")
    assert broken == []


def test_no_formula_is_left_as_tex_and_no_style_is_inline(folder):
    for path in folder.glob("*.html"):
        page = path.read_text("utf-8")
        assert re.findall(r"<m[ion][^>]*>\\\w+|\$<code>|<\w[^<>]* style=", page) == [], path.name


def test_markdown_is_read_as_on_github():
    text = (
        "# A\n\n## `[tax]`, again\n\n## `[tax]`, again\n\n<!-- unseen -->\n\n"
        "$`x^2`$ in <b>, [there](fund.md#year) and [source](../tests/a.py)\n"
    )
    page = markup.draw(text, site.Site("/manual/").address)
    assert [section.anchor for section in page.sections] == ["a", "tax-again", "tax-again-1"]
    assert "<msup><mi>x</mi><mn>2</mn></msup>" in page.html
    assert '&lt;b&gt;, <a href="/manual/fund/#year">there</a>' in page.html
    assert '<span title="tests/a.py">source</span>' in page.html
    assert "unseen" not in page.html


def test_the_command_opens_the_manual_and_replaces_nothing_unasked(tmp_path, monkeypatch, capsys):
    opened = []
    monkeypatch.setattr(webbrowser, "open", opened.append)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert main(["manual", "--json"]) == 0
    first = Path(json.loads(capsys.readouterr().out)["file"])
    assert opened == [first.resolve().as_uri()]
    first.write_text("mine")
    assert main(["manual", "-o", str(first.parent)]) == main(["manual", "-o", str(first)]) == 2
    assert first.read_text() == "mine"
    assert main(["manual", "-o", str(first.parent), "--overwrite"]) == 0
    assert "<h1" in first.read_text("utf-8")


def test_the_workspace_serves_it_to_anyone_under_a_strict_policy(tmp_path):
    with new_store("sqlite", tmp_path) as store, site_on(store) as served:
        home = served.get(None, "/manual/")
        policy = home.headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy
        assert "unsafe" not in policy
        page = served.get(None, "/manual/fund/").text
        assert '<h1 id="the-fund">' in page
        for path in set(re.findall(r'(?:href|src|action)="(/manual/[^"#]*)', page)):
            assert served.get(None, path).status_code == 200, path
        assert "/manual/fund/#" in served.get(None, "/manual/search-index.js").text
        for path in ("nothing/", "fund.md", "page.html"):
            assert served.get(None, f"/manual/{path}").status_code == 404


def test_the_wheel_carries_the_pages_to_where_the_site_looks():
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    place = wheel["targets"]["wheel"]["force-include"]["docs"]
    assert ROOT / "api" / place == Path(site.__file__).resolve().with_name("docs")


def test_a_reader_searches_a_folder_with_no_network(folder):
    complaints = []
    with chromium() as browser:
        page = browser.new_page()
        page.on("pageerror", complaints.append)
        page.on("request", lambda r: r.url.startswith(folder.as_uri()) or complaints.append(r.url))
        page.goto((folder / "index.html").as_uri())
        page.get_by_role("searchbox").fill("RESERVE de capitalisation")
        page.keyboard.press("Enter")
        page.locator("#found a[href^='glossary']").first.click()
        page.wait_for_url(re.compile("glossary"))
        assert "réserve de capitalisation" in page.inner_text("main").lower()
        page.evaluate(AXE)
        assert page.evaluate(SERIOUS) == []
    assert complaints == []
