"""Waterfalls that can be seen, and sentences with no key in them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from perenne.findings import Finding
from perenne.messages import Message
from perenne_api.reports.content import Step, Value, Waterfall
from perenne_api.reports.layout.waterfalls import cascade, note_of
from perenne_api.reports.words.language import ENGLISH, spoken


def bridge(opening, *moves):
    steps = [Step(f"Move {number}", move) for number, move in enumerate(moves)]
    ends = Step("Opening", opening, True), Step("Closing", opening + sum(moves), True)
    return Waterfall("", [ends[0], *steps, ends[1]], "euro")


def test_small_moves_of_a_large_total_cut_the_axis_and_the_smallest_are_named():
    chart = bridge(1000e6, 4e6, 2000, -1e6)
    found = cascade(chart)
    assert [bar.step.label for bar in found.bars] == ["Opening", "Move 0", "Move 2", "Closing"]
    assert 998e6 < found.floor < 1000e6
    assert found.bars[2].start == 1004.002e6
    assert note_of(chart, ENGLISH) == (
        "The axis does not start at zero. Too small to draw: Move 1 (€2,000)."
    )


def test_rounding_noise_is_not_magnified():
    found = cascade(bridge(1000e6, 3.5e-7, -1e-7))
    assert (found.floor, len(found.bars)) == (0, 2)


@given(st.floats(-1e9, 1e9), st.lists(st.floats(-1e8, 1e8), max_size=12))
def test_every_move_is_either_seen_or_named(opening, moves):
    chart = bridge(opening, *moves)
    found = cascade(chart)
    edges = [edge for bar in found.bars for edge in (bar.start, bar.end)]
    drawn = [bar for bar in found.bars if not bar.step.total]
    assert all(abs(bar.step.value) > 0.01 * (max(edges) - min(edges)) for bar in drawn)
    assert len(drawn) + note_of(chart, ENGLISH).count("Move ") == len(moves)


@pytest.mark.parametrize(
    ("sentence", "expected"),
    [
        (Message("Raise scenarios.years."), "Raise “Scenarios › Years projected”."),
        (Message("Give [debts], e.g. in debts.csv."), "Give “Debts”, e.g. in debts.csv."),
        (Message("The gap is {gap:.1e}.", gap=2.5e-5), "The gap is 0.000025."),
        (Message("{name} is thin.", name="my_fund.two"), "my_fund.two is thin."),
        (Message("{name} is thin.", name="1e-3"), "1e-3 is thin."),
        (Finding("x", "note", "Set {key}.", key="tax.corporate"), "Set “Tax › Corporate tax”."),
    ],
)
def test_on_paper_our_keys_are_words_and_a_users_names_stay(sentence, expected):
    assert ENGLISH.on_paper().words(sentence) == expected
    assert ENGLISH.words(sentence) == sentence


def test_a_grids_case_is_named_in_words():
    case = Value("tax.corporate = 1e-05, regime = 2027", "key")
    assert ENGLISH.on_paper().value(case) == "Tax › Corporate tax = 0.00001, Rules applied = 2027"


def test_a_setting_is_written_for_its_reader():
    shown = spoken("fr").on_paper().value(Value("[2030, 1e-05, true]", "setting"))
    assert " ".join(shown.split()) == "2030 ; 0,00001 ; Oui"
