import io

import numpy as np
import polars as pl
import pytest

from perenne.datasets import Source
from perenne.errors import InputError
from perenne.market.curve import Curve
from perenne.market.scenarios.generator import ScenarioSettings, generate
from perenne.market.scenarios.stored_scenarios import (
    KIND,
    long_table,
    scenario_dataset,
    scenario_table,
    scenarios_from,
)
from perenne.market.scenarios.validation import martingale_checks
from perenne.market.sector_model import SectorModel

CURVE = Curve(0.01 + 0.02 * (1 - np.exp(-np.arange(150) / 9)))
PATHS = ("deflator", "zero_coupon", "equity", "real_estate", "inflation")


def small(steps=1):
    covariance = np.tile([[0.04, 0.01], [0.01, 0.09]], (3, 1, 1))
    sectors = SectorModel(("Énergie", "Banks (EU)"), np.array([0.5, 0.5]), covariance)
    return generate(CURVE, ScenarioSettings(count=40, years=3, steps_per_year=steps), 4, sectors)


def read(table, parquet=False):
    content = io.BytesIO()
    (table.write_parquet if parquet else table.write_csv)(content)
    source = Source("paths", content.getvalue())
    assert KIND.recognises(source)
    return KIND.read(source)


LAYOUTS = {
    "wide": lambda table: table.reverse(),
    "long": long_table,
    "dates across": lambda table: long_table(table).pivot("time", values="value"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("steps", "parquet"), [(1, False), (12, True), (12, False)])
def test_an_exported_set_reads_back_whole(layout, steps, parquet):
    drawn = small(steps)
    back = scenarios_from(read(LAYOUTS[layout](scenario_table(drawn)), parquet), CURVE, 4)
    for name in PATHS:
        np.testing.assert_allclose(getattr(back, name), getattr(drawn, name), rtol=1e-13)
        assert getattr(back, name).flags.c_contiguous
    np.testing.assert_allclose(back.sectors["Banks (EU)"], drawn.sectors["Banks (EU)"])
    assert back.standard_error(back.equity[-1]) == drawn.standard_error(drawn.equity[-1])


def test_a_stored_set_gives_fewer_or_more_terms_than_it_holds():
    settings = ScenarioSettings(count=40, years=5)
    dataset = scenario_dataset(generate(CURVE, settings, 30), "set")
    for terms, tolerance in ((7, 1e-13), (35, 0.02)):
        back, drawn = scenarios_from(dataset, CURVE, terms), generate(CURVE, settings, terms)
        np.testing.assert_allclose(back.zero_coupon, drawn.zero_coupon, rtol=tolerance)
        np.testing.assert_allclose(back.inflation_forward, drawn.inflation_forward, rtol=tolerance)


@pytest.fixture(scope="module")
def vendor():
    """Rounded spot rates of a few terms, indices based at 100, and independent scenarios."""
    drawn = generate(CURVE, ScenarioSettings(count=400, years=20), 30)
    rates = {
        f"Rate {term}": pl.col(f"zc_{term}") ** (-1 / term) - 1 for term in (1, 2, 3, 5, 10, 20, 30)
    }
    table = scenario_table(drawn).select(
        "deflator", "property", "inflation", Trial="scenario", Year="time", **rates,
        Actions=100 * pl.col("equity"),
    )  # fmt: skip
    return drawn, table.with_columns(pl.selectors.float().round(6))


def test_a_vendors_set_is_interpolated_validated_and_rebased(vendor):
    drawn, table = vendor
    back = scenarios_from(read(table), CURVE, 30)
    np.testing.assert_allclose(back.zero_coupon[:, :, 6], drawn.zero_coupon[:, :, 6], rtol=0.015)
    np.testing.assert_allclose(back.equity, drawn.equity, rtol=1e-6)
    np.testing.assert_allclose(back.inflation_forward, drawn.inflation_forward, rtol=0.02)
    assert all(check.passed for check in martingale_checks(back))
    shocked = back.rebased(Curve.flat(0.04))
    assert shocked.zero_coupon[0, 0] == pytest.approx(1.04 ** -np.arange(1, 31))
    assert all(check.passed for check in martingale_checks(shocked))


def test_a_monthly_set_of_constant_maturities_gives_year_end_bonds():
    times = np.arange(25) / 12
    bonds = {f"zc_{n}": CURVE.discount(times + n) / CURVE.discount(times) for n in (1, 2, 5)}
    indices = dict.fromkeys(("equity", "property", "inflation"), 1 / CURVE.discount(times))
    keys = {"scenario": 1, "time": times.round(3), "deflator": CURVE.discount(times)}
    back = scenarios_from(read(pl.DataFrame(keys | indices | bonds)), CURVE, 3)
    assert back.zero_coupon[15, 0] == pytest.approx(
        CURVE.discount([2, 3, 4]) / CURVE.discount(1.25)
    )


def test_a_set_built_on_another_curve_is_refused_by_name(vendor):
    with pytest.raises(InputError, match=r"paths: was built on another curve: its \d+-year spot"):
        scenarios_from(read(vendor[1]), Curve(CURVE.spot + 1e-4), 5)
    far_end = Curve(CURVE.spot + 1e-6 * (np.arange(150) > 4))
    with pytest.raises(InputError, match="december: was built on another curve"):
        scenarios_from(scenario_dataset(small(), "december"), far_end, 4)


HERE = (pl.col("scenario") == 7) & (pl.col("time") == 2)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t: t.filter(~HERE), "scenario 7 has a gap: it lacks time 2"),
        (lambda t: t.filter(pl.col("time") > 0), "lacks time 0"),
        (lambda t: t.with_columns(pl.when(~HERE).then("equity")), "row 88, column equity"),
        (
            lambda t: long_table(t).filter(~(HERE & (pl.col("variable") == "zc_2"))),
            r"zc_2: has a gap \(scenario 7, time 2\)",
        ),
        (lambda t: pl.concat([t, t.filter(HERE)]), "is repeated: row 88"),
        (lambda t: t.drop("property"), "property: this variable is missing"),
        (lambda t: t.drop(pl.selectors.starts_with("zc")), "needs bonds"),
        (lambda t: t.with_columns(pl.col("equity") - 1), "if the column holds returns"),
        (lambda t: t.with_columns(pl.col("deflator") * 100), "must open at 1"),
        (lambda t: t.with_columns(pl.col("time") * 0.3), "whole number of months"),
        (lambda t: t.filter(pl.col("time") == 0), "whole number of years"),
        (
            lambda t: t.drop(pl.selectors.starts_with("zc")).with_columns(rate_1=3.0),
            "rates are decimals",
        ),
    ],
)
def test_a_spoilt_file_is_named(spoil, words):
    with pytest.raises(InputError, match=words):
        read(spoil(scenario_table(small())))
