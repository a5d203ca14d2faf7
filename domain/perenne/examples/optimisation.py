"""Steering the fictional insurer: a search over levers, its cost of capital, and a few trades."""

import polars as pl

from perenne.examples import ExampleOptions, valuation
from perenne.fund.membership import GENERAL, rows_of

col = pl.col

_SETTINGS = """\
aim = "expected_return"  # or "shareholder_value", "credited_rate", "solvency_ratio"
risk_premia = { equity = 0.04, property = 0.025 }  # assumed
search.points = 48  # a quick look; by default 80, and 10 more for each lever
"""
_INPUTS = """\
shocks = "builtin:standard-stresses"
# hedge_offers = "offers.csv"  # derivatives that could be bought, in the columns of those held
# carbon_intensities = "intensities.csv"  # by issuer or sector, for limits.carbon_intensity
"""
_TABLES = """
[levers]  # of the general fund, each with its least and greatest value
{levers}
[limits]
solvency_ratio = 1.6
stressed_ratio.equity_down_25 = 1.3
portfolio_turnover = 0.15
{brown}
[dealing_costs]  # assumed
bonds = 0.001
equity = 0.002
funds = 0.002
property = 0.04
hedges = 0.0005
"""
_LEAST_BONDS = 100
"""With fewer, they may be too alike for the duration to move."""


def _levers(options: ExampleOptions, held: pl.DataFrame, has_sectors: bool) -> str:
    """Bounds around what the fund holds."""
    lines, total = [], float(held["market_value"].sum())
    for name in ("equity", "property"):
        if weight := float(held.filter(asset_type=name)["market_value"].sum()) / total:
            lines.append(f"allocation.{name} = [{0.5 * weight:.3f}, {1.5 * weight:.3f}]")
    lines += ["sectors.brown = [0.0, 0.3]  # or a sector by its name"] * has_sectors
    is_usual = has_sectors and options.bonds >= _LEAST_BONDS
    lines.append("# " * (not is_usual) + "duration = [5.0, 9.0]")
    if options.insurer == "company":
        lines += [
            "hedges.cap = [0.0, 2.0]  # times today's notional",
            "hedges.equity_put = [0.0, 3.0]",
        ]
    else:
        lines.append("profit_sharing.margin_limit = [0.0, 1.0]")
    return "".join(f"{line}\n" for line in lines)


def _trades(held: pl.DataFrame, year: int) -> bytes:
    """A fifth of the three largest equities or funds, for a new ten-year bond."""
    risky = held.filter(col("asset_type").is_in(["equity", "fund"]))
    sales = risky.sort("market_value", "holding_id", descending=True).head(3)
    sales = sales.select(
        "holding_id", amount=-(col("market_value") / 5).round(2), dealing_cost=0.002
    )
    amount = round(-0.99 * float(sales["amount"].sum()), 2)
    bond = {"holding_id": "FICTIONAL-OAT", "amount": amount, "dealing_cost": 0.001}
    bond |= {"asset_type": "fixed_bond", "nominal": amount, "coupon_rate": 0.035}
    bond |= {"maturity_date": f"{year + 10}-11-25", "category": "sovereign_eea", "issuer": "France"}
    return (
        pl.concat([sales, pl.DataFrame([bond])], how="diagonal")
        .write_csv(float_scientific=False)
        .encode()
    )


def files(options: ExampleOptions) -> dict[str, bytes]:
    assets = pl.read_csv(valuation.files(options)["assets.csv"], infer_schema_length=None)
    held = rows_of(assets, GENERAL)
    has_sectors = options.insurer in ("standard", "company")
    comment = "The highest expected return that keeps the ratio within its limits."
    study = valuation.study_text("optimisation", comment, options, _SETTINGS, _INPUTS)
    study += _TABLES.format(
        levers=_levers(options, held, has_sectors), brown="brown_share = 0.1\n" * has_sectors
    )
    comment = "The SCR by holding, issuer, product and hedge."
    output = 'output.cost_of_capital = "allocated"  # "marginal" also revalues small sales\n'
    capital = valuation.study_text("valuation", comment, options, output)
    comment = "What a list of trades does to the ratio and to the accounts."
    trades = valuation.study_text("valuation", comment, options, inputs='trades = "trades.csv"\n')
    texts = {"optimisation.toml": study, "cost_of_capital.toml": capital, "trades.toml": trades}
    listed = _trades(held, valuation.valuation_date(options).year)
    return {name: text.encode() for name, text in texts.items()} | {"trades.csv": listed}
