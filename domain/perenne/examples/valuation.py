"""A fictional insurer's files, and the study that values it."""

import datetime
from dataclasses import replace
from functools import lru_cache
from types import ModuleType

from perenne.datasets import Dataset, Source
from perenne.errors import Fault, InputError
from perenne.examples import ExampleOptions
from perenne.examples.insurers import company, mixed, pension, savings, standard
from perenne.examples.insurers.parts import CURVE_FILE
from perenne.formats.settings import suggestion
from perenne.market.curve import Curve
from perenne.messages import Message
from perenne.portfolio.dates import years_after
from perenne.solvency.curves import CURVE, regime_curves
from perenne.solvency.curves.settings import CurveSettings
from perenne.solvency.rules.regime import regime_for
from perenne.studies.core.inputs import BUILTIN, builtin

INSURERS = {
    "standard": standard,
    "mixed": mixed,
    "pension": pension,
    "savings": savings,
    "company": company,
}

_COMMENT = "Best estimate, SCR and ratio."
_STUDY = """\
# {comment} The insurer is fictional.
kind = "{kind}"
valuation_date = {date}  # selects the regime, unless `regime` is set
volatility_adjustment = false
{settings}
[inputs]  # each a file, a stored "name@version" or a "builtin:NAME"
policies = "policies.csv"
assets = "assets.csv"
assumptions = "assumptions.toml"
curve = "{curve}"  # or EIOPA's Term_Structures workbook of that date
{inputs}
[scenarios]
count = 1000
years = {years}
seed = 1
{models}"""
FITTED_HULL_WHITE = {"mean_reversion": 0.0034, "volatility": 0.00655}
"""To the euro swaptions of 2025-09-30, by the `scenarios` study."""
_FITTED = """\
hull_white.mean_reversion = {mean_reversion}  # both fitted to the euro swaptions of 2025-09-30
hull_white.volatility = {volatility}
""".format(**FITTED_HULL_WHITE)


def insurer_of(options: ExampleOptions) -> ModuleType:
    if options.insurer not in INSURERS:
        hint = suggestion(options.insurer, list(INSURERS))
        cause = Message("is not an example insurer; {hint}", hint=hint)
        raise InputError(Fault("example", cause, column="insurer", value=options.insurer))
    return INSURERS[options.insurer]


def valuation_date(options: ExampleOptions) -> datetime.date:
    insurer = insurer_of(options)
    date: datetime.date = options.date or insurer.DATE
    return years_after(date, 1) if options.next_closing else date


def curve_reference(options: ExampleOptions) -> str:
    date, insurer = valuation_date(options), INSURERS[options.insurer]
    if options.next_closing:
        return CURVE_FILE
    if f"eur-{date}" in CURVE.builtins:
        return f"{BUILTIN}eur-{date}"
    return CURVE_FILE if date == insurer.DATE else f"{BUILTIN}illustrative"


def study_text(
    kind: str, comment: str, options: ExampleOptions, settings: str = "", inputs: str = ""
) -> str:
    """The keys that every study of the fund shares. The last two arguments add whole lines."""
    insurer = insurer_of(options)
    others = getattr(insurer, "INPUTS", ())
    return _STUDY.format(
        comment=comment,
        kind=kind,
        date=valuation_date(options),
        curve=curve_reference(options),
        years=40 if options.insurer == "savings" else 50,
        models=_FITTED * (insurer.DATE.year >= 2025) + getattr(insurer, "SCENARIOS", ""),
        settings=settings,
        inputs="".join(f'{name} = "{name}.csv"\n' for name in others) + inputs,
    )


def basic_curve(dataset: Dataset, date: datetime.date) -> Curve:
    return regime_curves(
        dataset,
        valuation_date=date,
        regime=regime_for(date),
        volatility_adjustment=False,
        settings=CurveSettings(),
    ).basic


def files(options: ExampleOptions) -> dict[str, bytes]:
    if options.next_closing:
        return dict(_next_closing(options))
    date, reference = valuation_date(options), curve_reference(options)
    source = INSURERS[options.insurer]
    texts = {"valuation.toml": study_text("valuation", _COMMENT, options)}
    if reference == CURVE_FILE:
        rows = (f"{tenor},{rate}\n" for tenor, rate in source.SWAP_RATES.items())
        texts[CURVE_FILE] = "maturity,swap_rate\n" + "".join(rows)
        curve = CURVE.read(Source(CURVE_FILE, texts[CURVE_FILE].encode()))
    else:
        curve = builtin(CURVE, reference)
    insurer = source.build(options.policies, options.bonds, date, basic_curve(curve, date))
    texts["assumptions.toml"] = insurer.assumptions
    tables = {"policies": insurer.policies, "assets": insurer.assets, **insurer.others}
    texts |= {
        f"{name}.csv": each.write_csv(float_scientific=False) for name, each in tables.items()
    }
    return {name: text.encode() for name, text in texts.items()}


@lru_cache(maxsize=1)
def _next_closing(options: ExampleOptions) -> dict[str, bytes]:
    from perenne.examples.insurers.next_closing import following

    inputs = 'actuals = "actuals.csv"  # for the analysis of change since the last closing\n'
    study = study_text("valuation", _COMMENT, options, inputs=inputs).encode()
    return following(files(replace(options, next_closing=False))) | {"valuation.toml": study}
