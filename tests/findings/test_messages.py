import datetime
import json
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from perenne.errors import Fault, InputError, described, fault_from, more_like
from perenne.findings import Finding, finding_from
from perenne.messages import Message, worded
from perenne.results import Result, finished
from perenne.wording import french, recognition

BREACH = Finding("scr_not_covered", "breach", "The ratio is {ratio:.1%}.", about="x", ratio=0.875)
RULE = Finding("draft_rule", "rule", "A rule is a draft.")


@pytest.fixture
def catalogue(monkeypatch):
    entries = dict(french.catalogue())
    for module in (french, recognition):
        monkeypatch.setattr(module, "catalogue", lambda: entries)
    recognition._forms.cache_clear()
    yield entries
    recognition._forms.cache_clear()


def spaced(text):
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{NARROW NO-BREAK SPACE}", " ")


@pytest.mark.parametrize(
    ("field", "value", "english", "in_french"),
    [
        ("{x:euros}", 1234567.8, "1,234,568 euros", "1 234 568 €"),
        ("{x:.1%}", np.float64(0.875), "87.5%", "87,5 %"),
        ("{x}", np.int64(2027), "2027", "2027"),
        ("{x:typed}", 0.1 + 0.2, "0.3", "0.3"),
        ("{x}", datetime.date(2027, 1, 30), "2027-01-30", "30 janvier 2027"),
        ("{x}", datetime.date(2026, 8, 1), "2026-08-01", "1er août 2026"),
        ("{x:and}", ("a", "b", "c"), "a, b and c", "a, b et c"),
        ("{x:or}", {"b", "a"}, "a or b", "a ou b"),
        ("{x}", "1.5 {y} row 3", "1.5 {y} row 3", "1.5 {y} row 3"),
        ("{x}", Message("row {row}", row=3), "row 3", "ligne 3"),
        ("{x:# one|# many}", 0, "0 many", "0 one"),
        ("{x:# one|# many}", 1, "1 one", "1 one"),
        ("{x:# one|# many}", 2000, "2,000 many", "2 000 many"),
    ],
)
def test_a_field_follows_each_languages_convention(catalogue, field, value, english, in_french):
    catalogue[f"is {field}"] = f"vaut {field}"
    message = Message(f"is {field}", x=value)
    assert (message, spaced(worded(message, "fr"))) == (f"is {english}", f"vaut {in_french}")


def test_a_template_without_french_stays_wholly_english():
    assert (
        worded(Message("An old sentence on {x:.1%}.", x=0.5), "fr") == "An old sentence on 50.0%."
    )


def test_a_sentence_kept_as_text_finds_its_french_again(catalogue):
    catalogue["{n:,} lines hold {share:.1%} of {file}"] = "{n:,} lignes font {share:.1%} de {file}"
    found = worded("1,200 lines hold 12.5% of a.csv", "fr")
    assert spaced(found) == "1 200 lignes font 12,5 % de a.csv"
    assert worded("some lines hold most of it", "fr") == "some lines hold most of it"


def test_findings_and_faults_survive_pickling_and_json():
    values = {
        "day": datetime.date(2026, 3, 31),
        "gap": float("inf"),
        "parts": [Message("a {b}", b=1)],
    }
    finding = Finding("code", "serious", "{day} {gap} {parts}", about="key", **values)
    recorded = json.loads(json.dumps(finding.to_record(), allow_nan=False))
    for copy in (pickle.loads(pickle.dumps(finding)), finding_from(recorded)):
        assert (copy, vars(copy)) == (finding, vars(finding))
        assert copy.values["parts"][0].template == "a {b}"
    fault = Fault("a.csv", Message("is above {most}", most=3), 2, "age", "4")
    piped = pickle.loads(pickle.dumps(InputError(fault))).faults[0]
    for copy in (piped, fault_from(json.loads(json.dumps(fault.to_record())))):
        assert (copy, copy.code, copy.cause.values) == (fault, "is_above", {"most": 3})


def test_a_result_lists_its_breach_first_and_a_plain_sentence_as_a_note():
    result = Result(warnings=[RULE, "Something was assumed."]) | Result(warnings=[BREACH])
    for each in (
        result,
        finished(result),
        replace(result),
        Result(warnings=result.warnings),
    ):
        assert [found.severity for found in each.findings] == ["breach", "note", "rule"]
        assert each.warnings == ["The ratio is 87.5%.", "Something was assumed.", RULE]
    assert {type(warning) for warning in finished(result).warnings} == {str}
    assert result.findings[0].figures == {"ratio": 0.875}


def test_faults_with_one_cause_are_counted_and_the_first_rows_named():
    cause = Message("is not a number")
    rows = [Fault("a.csv", cause, row, "Montant", f"x{row}") for row in range(2, 9)]
    other = Fault("a.csv", Message("is required"), 3, "age")
    assert described([rows[0], other, *rows[1:], more_like(rows[0], 1000)]).splitlines() == [
        'a.csv, column Montant: is not a number (1,007 times: row 2 "x2", row 3 "x3", '
        'row 4 "x4", row 5 "x5", row 6 "x6", ...)',
        "a.csv, row 3, column age: is required",
    ]


def test_one_cause_across_a_wide_table_makes_one_line():
    cause = Message("is required")
    faults = [Fault("q.csv", cause, row, str(year)) for row in (2, 3) for year in range(1990, 2020)]
    assert described(faults).startswith("q.csv: is required (60 times: row 2, column 1990, ")
    assert "\n" not in described(faults)


def test_a_setting_is_called_a_key():
    fault = Fault("valuation.toml", Message("is required"), 4, "scenarios.count")
    assert str(fault) == "valuation.toml, line 4, key scenarios.count: is required"
    assert fault.worded().key == fault.worded().column == "scenarios.count"


def test_english_loads_no_catalogue():
    script = (
        "import sys, perenne_api.cli, perenne.errors as e; str(e.Fault('a', 'b', 1));"
        "sys.exit('babel' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
