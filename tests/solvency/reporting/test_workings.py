import pytest

from tests.solvency.reporting.test_templates import EVERYTHING, MORE
from tests.solvency.small_fund import position, setting

FIGURES = ["best_estimate", "fdb", "risk_margin", "scr_operational", "adj_tp", "adj_dt", "mcr"]


def recalculated(result, rates=None):
    """Work each formula from the steps above it, and return each figure's last step."""
    last = {}
    for (figure,), steps in result.tables["workings"].partition_by("figure", as_dict=True).items():
        known = {}
        for symbol, formula, value in steps["symbol", "formula", "value"].rows():
            text = (formula or "").translate({ord("×"): "*", ord("−"): "-", ord("^"): "**"})
            if text.startswith("Σ") and rates is not None:
                capital = result.tables["projected_capital"]["scr"].to_list()
                names = {"SCR": capital.__getitem__, "r": lambda years: rates[years - 1]}
                terms = (eval(text[1:], names | {"t": t}) for t in range(len(capital)))
                assert sum(terms) == pytest.approx(value)
            elif text and not text.startswith("Σ"):
                assert eval(text, dict(known)) == pytest.approx(value), (figure, formula)
            known[symbol] = last[figure] = value
        assert steps["formula"][-1]
        assert steps["article"][-1]
    return last


@pytest.mark.parametrize(
    "choices",
    [
        {},
        {"regime": "2027", "premiums": 3e8, "previous_premiums": 1e8},
        {"adjusted": True, "overrides": {"mcr_guaranteed": 0.05, "cost_of_capital": 0.0}},
        EVERYTHING,
    ],
)
def test_each_formula_gives_its_figure(choices):
    result = position(MORE, **choices)
    last = recalculated(result, setting(**choices)[0].basic.spot)
    expected = result.metrics | {"best_estimate": 1090e6, "fdb": 200e6}
    assert last == pytest.approx({name: expected[name] for name in FIGURES})


def test_a_formula_holds_the_factors_of_the_regulation():
    # Regulation 2015/35, Art. 251
    step = position().tables["workings"].filter(term="linear_mcr")
    assert step["formula"].item() == (
        "0.037 × max(0, A) − 0.052 × max(0, B) + 0.007 × max(0, C) + 0.021 × max(0, D) + "
        "0.0007 × max(0, E)"
    )
