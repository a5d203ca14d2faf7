"""The fictional insurer along a few real-world paths, with the plan of its ORSA."""

from perenne.examples import ExampleOptions, mortality, orsa
from perenne.examples.valuation import study_text, valuation_date

_SETTINGS = """\
# These sizes are for a first look. For a report, take 200 paths or more, and 5000 in [one_year].
paths = 20  # each with the whole SCR in every year
horizon = {horizon}
seed = 1
# pathway = "delayed_transition"  # around which they are drawn; by default the baseline
# replay = [7]  # kept in full, besides the central path and the worst
"""
_INPUTS = """\
pathways = "builtin:illustrative"  # its baseline's returns carry the risk premia
deaths = "fictional_deaths.txt"  # these three fit the climate mortality model; all are optional
exposures = "fictional_exposures.txt"
temperatures = "fictional_temperatures.csv"
"""
_TABLES = """
[one_year]  # the 99.5% loss of own funds
paths = 100

[real_world]  # rates, equities, property and inflation are as volatile as in [scenarios]
volatility_multiple = 1.0  # at 0, every path is the ORSA's
lapse_volatility = 0.15

[mortality_model]
index.variables = ["days_35"]
climate.dynamics = "trend"  # a hot summer passes
"""


def files(options: ExampleOptions) -> dict[str, bytes]:
    sales, plan, texts = orsa.business_plan(options)
    settings = _SETTINGS.format(horizon=valuation_date(options).year + 3)
    comment = "Solvency along drawn real-world paths, and the one-year 99.5% loss."
    study = study_text("stochastic_orsa", comment, options, settings, _INPUTS + sales)
    texts["stochastic_orsa.toml"] = study.replace("count = 1000", "count = 256") + _TABLES + plan
    history = {name: each for name, each in mortality.files(options).items() if name in _INPUTS}
    return history | {name: text.encode() for name, text in texts.items()}
