"""NACE codes, the published groups and their shocks. Figures are those of Dobresco (2025)."""

import polars as pl
import pytest

from perenne.climate.published import SHOCK_SET
from perenne.climate.sector_shocks import acpr_derived_sizes, equity_rows, on_held_sectors
from perenne.climate.sectors import acpr_sector, eiopa_groups, portfolio_weights, sectors

MANUFACTURING = "C10-C18+C20-C22+C25-C33"
BROWN = [code for code, sector in sectors().items() if sector.climate_class == "brown"]


@pytest.mark.parametrize(
    ("label", "sector", "gics", "eiopa"),
    [
        ("C19.20", "C19.2", "energy", "C19"),
        ("1910", "C19.1", "energy", "C19"),
        ("B6.1.0", "B06.1", "energy", "B05-B09"),
        ("06.20Z", "B06.2", "energy", "B05-B09"),
        ("B09.9", "B07-B08-B09.9", "energy", "B05-B09"),
        ("d 35.11", "D35.1", "utilities", "D35"),
        ("C.20.1", MANUFACTURING, "health_care", "C20"),
        ("C25", MANUFACTURING, "health_care", "C24-C25"),
        ("A03", "A02-A03", "materials", "A02-A03"),
        ("F", "F41-F42-F43", "industrials", "F41-F43"),
        ("H52", "OTHER", "other", "H52-H53"),
        ("K6419", "OTHER", "other", "Other"),
        ("other", "OTHER", "other", "Other"),
    ],
)
def test_a_code_finds_its_groups(label, sector, gics, eiopa):
    found = acpr_sector(label)
    assert (found.code, found.gics, eiopa_groups(label)) == (sector, gics, [eiopa])


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        ("C19", "spans several sectors; choose from C19.1, C19.2"),
        ("D", "choose from D35.1, D35.2-D35.3"),
        *((slip, "is not a NACE") for slip in ("Energy", "A19", "C34", "610", "C19.7", "")),
    ],
)
def test_a_code_that_is_ambiguous_or_unknown_is_refused_with_the_choices(label, cause):
    with pytest.raises(ValueError, match=cause):
        acpr_sector(label)


def test_every_class_of_a_published_nace_list_has_one_sector_and_one_eiopa_group(shared):
    path = shared / "data/public/assets/nace_cprs_climate_sector_maps.csv"
    listed = pl.read_csv(path, infer_schema=False, encoding="utf8-lossy").filter(Level="4")["NACE"]
    assert len(listed) > 600
    assert {acpr_sector(code).code for code in listed} == set(sectors())
    groups = [eiopa_groups(code) for code in listed]
    assert {len(found) for found in groups} == {1}
    assert len({found[0] for found in groups}) == 23


def mean_shock(portfolio, codes, cap=1.0):
    weights, shocks = portfolio_weights(portfolio), acpr_derived_sizes()
    return sum(weights[c] * min(shocks[c], cap) for c in codes) / sum(weights[c] for c in codes)


@pytest.mark.parametrize(
    ("portfolio", "brown_share", "shocks"),
    [
        ("green", 0.0185, (-2.4594, -2.5674, -5.6849, -2.3986)),
        ("equal", 0.5460, (-5.7571, -6.2235, -9.1933, -1.6245)),
        ("brown", 0.7966, (-12.7925, -13.1226, -15.5065, -2.1636)),
    ],
)
def test_the_portfolios_have_their_published_shares_and_shocks(portfolio, brown_share, shocks):
    weights = portfolio_weights(portfolio)
    assert (len(weights), len(BROWN)) == (22, 12)
    assert sum(weights.values()) == pytest.approx(1)
    assert sum(weights[code] for code in BROWN) == pytest.approx(brown_share, abs=5e-5)
    found = (
        mean_shock(portfolio, sectors()),
        mean_shock(portfolio, sectors(), cap=0.0),
        mean_shock(portfolio, BROWN),
        mean_shock(portfolio, set(sectors()) - set(BROWN)),
    )
    assert [100 * shock for shock in found] == pytest.approx(shocks, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "file", "key"),
    [
        ("acpr-derived-2023", "climate-orsa/instantaneous_shocks.csv", "sector"),
        ("eiopa-2022", "climate-equity/eiopa_2022_equity_shocks.csv", "nace"),
    ],
)
def test_the_built_in_shocks_are_the_published_ones(shared, name, file, key):
    published = pl.read_csv(shared / "data" / file).select(key, pl.col("shock_pct") / 100)
    built = SHOCK_SET.builtins[name]().table
    assert dict(built["key", "size"].rows()) == pytest.approx(dict(published.rows()))


def test_a_shock_reaches_the_codes_that_its_sector_contains():
    rows = equity_rows("s", {"C19": -0.3, "C19.1": -0.5, "C10": -0.1, "C11": -0.2, "Enrgy": -0.9})
    found = on_held_sectors(rows, ["C19.20", "C19.10", "C10-C12", "K64", "Oil"], {"Oil": "C19.2"})
    assert dict(found["key", "size"].rows()) == pytest.approx(
        {"C19.20": -0.3, "C19.10": -0.5, "C10-C12": -0.1, "Oil": -0.3, "Enrgy": -0.9}
    )
