"""Sensitivities of the fictional insurer."""

from perenne.studies.core.kinds import ExampleOptions
from perenne.studies.examples.valuation import study_text

_CASES = """
[cases."Equity volatility at 25%"]
scenarios.equity.volatility = 0.25

[cases."Stronger dynamic lapses"]
assumptions.dynamic_lapses.beta = 0.0
assumptions.dynamic_lapses.most = 0.4

[grid]  # every combination is a case
"assumptions.profit_sharing.policy" = ["original", "competitor"]
"""


def files(options: ExampleOptions) -> dict[str, bytes]:
    comment = "Changed assumptions on the same random numbers."
    settings = "capital = false  # true adds the SCR and the ratio of each case\n"
    text = study_text("sensitivities", comment, options, settings) + _CASES
    return {"sensitivities.toml": text.encode()}
