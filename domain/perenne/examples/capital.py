"""The example capital study."""

from perenne.examples import ExampleOptions
from perenne.examples.valuation import valuation_date

_STUDY = """\
# Aggregates charges that were calculated elsewhere. The figures are fictional, in euros.
kind = "capital"
valuation_date = {date}   # selects the regime, unless `regime` is set

# Give each module as one figure, or by its parts. In place of `market`, for instance:
# interest_up, interest_down, equity, property, spread, concentration and currency.
[charges]
market = 96_000_000
default = 4_500_000
life = 41_000_000
health = 0
non_life = 0
operational = 5_200_000
adj_tp = -58_000_000   # or give `fdb` and [net_charges]
adj_dt = -9_500_000    # or give [deferred_tax]

# Optional: best estimates net of reinsurance, for the MCR.
[mcr]
guaranteed = 820_000_000
discretionary = 165_000_000
unit_linked = 260_000_000
capital_at_risk = 30_000_000

# Optional: available own funds, for the ratios.
[own_funds]
tier1_unrestricted = 98_000_000
tier2 = 20_000_000
"""


def files(options: ExampleOptions) -> dict[str, bytes]:
    return {"capital.toml": _STUDY.format(date=valuation_date(options)).encode()}
