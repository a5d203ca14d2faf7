"""Sensitivities of the fictional insurer."""

from perenne.examples import ExampleOptions
from perenne.examples.valuation import study_text

_CASES = """
[cases."Equity volatility at 25%"]
scenarios.equity.volatility = 0.25

[cases."Stronger dynamic lapses"]
assumptions.dynamic_lapses.beta = 0.0
assumptions.dynamic_lapses.most = 0.4

[grid]  # every combination is a case
"assumptions.profit_sharing.policy" = ["original", "competitor"]
"""
_MOVING = """
[moving]  # the adjustments that follow the market after each event
symmetric_adjustment = true
volatility_adjustment = true
"""


def files(options: ExampleOptions) -> dict[str, bytes]:
    comment = "Changed assumptions on the same random numbers."
    settings = "capital = false  # true adds the SCR and the ratio of each case\n"
    text = study_text("sensitivities", comment, options, settings) + _CASES
    comment = "The solvency ratio after each of the stresses that insurers publish."
    shocks = 'shocks = "builtin:standard-stresses"\n'
    stresses = study_text("sensitivities", comment, options, inputs=shocks) + _MOVING
    stresses = stresses.replace("volatility_adjustment = false", "volatility_adjustment = true")
    return {"sensitivities.toml": text.encode(), "stresses.toml": stresses.encode()}
