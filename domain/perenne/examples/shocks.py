"""The example shocks study. Every history is fictional."""

import datetime

import numpy as np
import polars as pl

from perenne.examples import ExampleOptions
from perenne.examples.markets import (
    MONTHS,
    SECTORS,
    factor_returns,
    labelled_csv,
    last_months,
)
from perenne.examples.valuation import study_text, valuation_date

_STUDY = """\
# Green, brown and sustainability shocks. Every history is fictional.
# To see what they make of the SCR: run shocks_impact.toml --set inputs.shocks=calibrated_shocks@1
kind = "shocks"
valuation_date = {date}

[inputs]  # each calibration runs if its input is given
indices = "fictional_indices.csv"
returns = "fictional_company_returns.csv"
factors = "fictional_factors.csv"
companies = "fictional_companies.csv"
spreads = "fictional_spreads.csv"
lapses = "fictional_lapses.csv"
property_sales = "fictional_property_sales.csv"
assets = "fictional_labelled_assets.csv"

[units]  # by default, indices are prices and the rest are decimals
factors = "percent"
spreads = "basis_points"

[equity]
green = {{ "Fictional Climate" = "Fictional World" }}  # each green index, with its parent
mixes.half_green = {{ "Fictional Climate" = 0.5, "Fictional World" = 0.5 }}
method = "normal"   # or empirical, simulated, black_scholes, black_scholes_no_drift
years = "calendar"  # or rolling
scope = "all"       # or responsible: the other holdings then keep the regulatory shock

[equity.windows]  # the first is retained
latest = [{start}-01-01, {year}-12-31]
a_year_earlier = [{earlier}-01-01, {previous}-12-31]

[carbon]
factor = "built"  # from the companies; the factors' own BMG serves to validate it
betas = "kalman"  # or least_squares

[carbon.windows]
whole = [{first}-01-01, {year}-12-31]
last_two_years = [{previous}-01-01, {year}-12-31]

[transition]
probability = 0.03
jump = -0.2
groups.fossil = {{ jump = -0.6, selector = "sector", keys = ["B06.1", "C19.2", "D35.2-D35.3"] }}
groups.responsible = {{ jump = 0.0, scope = "responsible" }}

[spread]
green = {{ "Fictional Climate Bonds" = "Fictional Corporate Bonds" }}
anchor = "A"

[property]
add_ons = {{ F = 0.05, G = 0.10 }}
"""
_IMPACT = """\
shocks = "builtin:sustainability-combined-40"  # or "calibrated_shocks@1", stored by shocks.toml
"""
_HOLDINGS = """\
# Fictional holdings
holding_id,asset_type,market_value,book_value,nominal,coupon_rate,maturity_date,category,rating,\
fund_label,sfdr_article,energy_class,sustainable_objective
STATE,fixed_bond,30000000,30000000,30000000,0.03,{year8}-06-30,sovereign_eea,,,,,none
GREEN-STATE,fixed_bond,8000000,8000000,8000000,0.03,{year8}-06-30,sovereign_eea,,,,,environmental
COMPANY-AA,fixed_bond,12000000,12000000,12000000,0.032,{year4}-06-30,corporate,AA,,,,none
COMPANY-A,fixed_bond,14000000,14000000,14000000,0.035,{year8}-06-30,corporate,A,,,,social
COMPANY-BBB,fixed_bond,11000000,11000000,11000000,0.04,{year4}-06-30,corporate,BBB,,,,
SHARES,equity,6000000,5000000,,,,type1,,,,,none
CLIMATE-FUND,fund,7000000,6000000,,,,,,Greenfin,9,,
OTHER-FUND,fund,3000000,3000000,,,,,,none,6,,
NEW-OFFICES,property,4000000,3500000,,,,,,,,B,
OLD-FLATS,property,3000000,2000000,,,,,,,,F,
BANK,cash,2000000,2000000,,,,,A,,,,
"""
_PER_SECTOR = 6


def files(options: ExampleOptions) -> dict[str, bytes]:
    date, random = valuation_date(options), np.random.default_rng(3)
    year = (date + datetime.timedelta(1)).year - 1
    first = year - MONTHS // 12 + 1
    years = {"year": year, "previous": year - 1, "start": year - 7, "earlier": year - 8}
    comment = "The SCR under other shocks, beside the regulatory one."
    texts = {
        "shocks.toml": _STUDY.format(date=date, first=first, **years),
        "shocks_impact.toml": study_text("valuation", comment, options, inputs=_IMPACT),
        "fictional_labelled_assets.csv": _HOLDINGS.format(year4=year + 5, year8=year + 9),
    }
    return {name: text.encode() for name, text in texts.items()} | {
        "fictional_indices.csv": labelled_csv(_indices(first, date), 2),
        "fictional_spreads.csv": labelled_csv(_spreads(date, random), 1),
        "fictional_lapses.csv": labelled_csv(_lapses(first, year, random), 0),
        "fictional_property_sales.csv": labelled_csv(_sales(first, year, random), 0),
        **_companies(first, year, random),
    }


def _indices(first: int, date: datetime.date) -> pl.DataFrame:
    """Drawn backwards from the date, so that recent years look alike whatever the date."""
    days = np.arange(np.datetime64(f"{first - 1}-12-24"), np.datetime64(date) + 1)
    days = days[np.is_busday(days)]
    draws = np.random.default_rng(8).standard_t(6, (len(days), 2))[::-1]
    world = 0.0003 + 0.0088 * draws[:, 0]
    green = 1.03 * world + 0.0018 * draws[:, 1]
    levels = 1000 * np.exp(np.cumsum([world, green], axis=1))
    return pl.DataFrame(
        {"date": days, "Fictional World": levels[0], "Fictional Climate": levels[1]}
    )


def _companies(first: int, year: int, random: np.random.Generator) -> dict[str, bytes]:
    """Brown companies grow more sensitive to carbon over the last years."""
    dates, factors = last_months(datetime.date(year, 12, 31), MONTHS), factor_returns()
    count = _PER_SECTOR * len(SECTORS)
    names = [f"F{number + 1:02}" for number in range(count)]
    betas = np.repeat([(s.market_beta, s.carbon_beta) for s in SECTORS.values()], _PER_SECTOR, 0)
    betas += random.normal(0, 0.12, betas.shape)
    rise = 1 + 1.2 * np.clip(np.linspace(-3, 1.5, MONTHS), 0, 1)[:, None] * (betas[:, 1] > 0.4)
    returns = factors[:, :1] * betas[:, 0] + factors[:, 1:] * (betas[:, 1] - 0.3) * rise
    returns += random.normal(0, 0.045, returns.shape)
    sizes = random.lognormal(8, 0.8, count)
    figures = pl.concat(
        pl.DataFrame(
            {
                "company": names,
                "sector": np.repeat(list(SECTORS), _PER_SECTOR),
                "year": end,
                "capitalisation": sizes * random.lognormal(0, 0.1, count),
                "revenue": 0.7 * sizes,
                "emissions": 70 * sizes * np.exp(2.5 * betas[:, 1] + random.normal(0, 0.3, count)),
            }
        )
        for end in range(first - 1, year)
    )
    wide = pl.DataFrame({"date": dates, **dict(zip(names, returns.T, strict=True))})
    published = pl.DataFrame(
        {"date": dates, "market": 100 * factors[:, 0], "BMG": 100 * factors[:, 1]}
    )
    return {
        "fictional_company_returns.csv": labelled_csv(wide, 4),
        "fictional_factors.csv": labelled_csv(published, 2),
        "fictional_companies.csv": labelled_csv(figures, 0),
    }


def _spreads(date: datetime.date, random: np.random.Generator) -> pl.DataFrame:
    dates = last_months(date, MONTHS + 15)
    logs = np.convolve(random.normal(0, 0.13, len(dates) + 59), 0.93 ** np.arange(60), "valid")
    parent = 120 * np.exp(logs)
    green = 0.93 * parent + random.normal(0, 2, len(dates))
    return pl.DataFrame(
        {"date": dates, "Fictional Corporate Bonds": parent, "Fictional Climate Bonds": green}
    )


def _lapses(first: int, year: int, random: np.random.Generator) -> pl.DataFrame:
    bands = {"18-39": (9_000, 0.065), "40-59": (21_000, 0.045), "60 and over": (26_000, 0.03)}
    rows = [
        (each, band, count, random.binomial(count, rate * mood))
        for each, mood in zip(range(first, year + 1), random.lognormal(0, 0.1, 12), strict=True)
        for band, (count, rate) in bands.items()
    ]
    return pl.DataFrame(rows, schema=["year", "age", "in_force", "lapses"], orient="row")


def _sales(first: int, year: int, random: np.random.Generator) -> pl.DataFrame:
    """The prices of the worst classes grow least and swing most."""
    count, years = 4200, year - first + 1
    rank, elapsed, zone = (random.integers(size, size=count) for size in (7, years, 3))
    cycle = np.cumsum(random.normal(0, 0.065, years))
    area, age = random.lognormal(4.3, 0.4, count).round(), random.integers(1, 90, count)
    logs = (
        8.2 - 0.02 * rank + (0.025 - 0.003 * rank) * elapsed + (0.85 + 0.08 * rank) * cycle[elapsed]
    )
    logs += 0.3 * zone - 0.001 * age + random.normal(0, 0.08, count)
    opening = (elapsed + first - 1970).astype("datetime64[Y]").astype("datetime64[D]")
    columns = {
        "sale_date": opening + random.integers(365, size=count),
        "price": np.exp(logs) * area,
        "area": area,
        "energy_class": np.array(list("ABCDEFG"))[rank],
        "building_age": age,
        "location": np.array(["country", "suburb", "centre"])[zone],
    }
    return pl.DataFrame(columns).sort("sale_date", "price")
