import collections
import re
import tomllib
from importlib.resources import files

import pytest

from perenne.examples import ExampleOptions, example_files
from perenne.studies.core.study import Study, files_in
from perenne_api.reports.content import Value
from perenne_api.reports.words.language import spoken
from tests.reports.views import view_of
from tests.web import untranslated


@pytest.mark.parametrize(
    "part", [untranslated.pages, untranslated.settings, untranslated.in_reports]
)
def test_nothing_lacks_its_french(part):
    phrases = list(part())
    assert len(phrases) > 300
    assert untranslated.lacking(phrases) == []


@pytest.mark.parametrize(
    ("kind", "changes"),
    [("valuation", {"scenarios.count": 32, "scenarios.years": 10}), ("capital", {})],
)
def test_a_drawn_report_finds_every_label(kind, changes, tmp_path):
    for name, content in example_files(ExampleOptions(policies=100, bonds=20), [kind]).items():
        (tmp_path / name).write_bytes(content)
    study = Study.from_file(tmp_path / f"{kind}.toml", changes)
    result = study.calculate(study.read_inputs(files_in(tmp_path)))
    asked = untranslated.drawn(view_of(kind, result))
    assert "From the risk modules to the SCR" in asked
    assert untranslated.lacking(asked) == []


def test_a_new_sentence_is_listed_as_lacking(tmp_path):
    (tmp_path / "page.html").write_text('{{ say("Sign in") }} {{ say("a new {thing}", thing=1) }}')
    (tmp_path / "page.py").write_text('"""Documentation."""\nTITLE = "A new title"\nKEY = "key"')
    found = [*untranslated.in_templates(tmp_path), *untranslated.in_modules(tmp_path)]
    assert untranslated.lacking(found) == ["a new {thing}", "A new title"]


def test_translations_are_filled_in_and_keep_their_placeholders():
    def places(text):
        return set(re.findall(r"\{\w*\}", text))

    catalogue = spoken("fr").catalogue
    assert [en for en, fr in catalogue.items() if not fr or places(en) != places(fr)] == []


def test_no_phrase_is_translated_twice():
    parts = (files("perenne_api.reports") / "french").iterdir()
    counts = collections.Counter(key for part in parts for key in tomllib.loads(part.read_text()))
    assert [key for key, count in counts.items() if count > 1] == []


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (Value(-1234567890.0, "euro"), "−1 234,6 M€"),
        (Value(1.587, "ratio"), "158,7 %"),
        (Value(0.0012, "basis_points"), "12,0 pb"),
    ],
)
def test_figures_follow_the_french_convention(value, expected):
    assert " ".join(spoken("fr").value(value).split()) == expected
