import datetime

import polars as pl
import pytest

from perenne.datasets import Source
from perenne.errors import InputError
from perenne.formats.climate import iamc
from perenne.formats.market import equity_sectors, histories, swaptions


def read(kind, text):
    return kind.read(Source("file.csv", text.encode()))


def public(shared, kind, name):
    source = Source.from_path(shared / "data" / "public" / name)
    assert kind.recognises(source)
    return kind.read(source)


def test_a_risk_engine_file_gives_its_at_the_money_quotes_and_no_smile(shared):
    quotes = public(shared, swaptions.KIND, "markets/ore_market_20160205_eur.txt").table
    assert dict(quotes["type"].value_counts().rows()) == {"lognormal": 225, "normal": 154}
    assert quotes.filter(type="lognormal", expiry=25, tenor=10)["volatility"].item() == 0.361125


@pytest.mark.parametrize(
    ("text", "recognised"),
    [
        ("a,b,date\n1,2,2020-01\n3,4,2020-02", True),
        ("date,a\n2020-01,1\n2020-02,1O", True),
        ("date,remark\n2020-01,fine\n2020-02,late", False),
        ("date,a\nsoon,1\nlater,2", False),
    ],
)
def test_a_history_is_recognised_by_its_dates_and_figures_even_if_some_are_faulty(text, recognised):
    assert histories.KIND.fits(Source("file.csv", text.encode())) is recognised


def test_a_matrix_has_expiries_down_its_rows(shared):
    quotes = public(shared, swaptions.KIND, "markets/swaption_atm_vols.csv").table
    assert quotes.height == 900
    assert quotes.filter(expiry=1, tenor=2)["volatility"].item() == 0.00325


def test_a_french_matrix_and_a_list_are_the_same_quotes():
    matrix = read(swaptions.KIND, "Titre\n\n;1 an;5 ans\n6 mois;0,5%;0,006\n2A;;0,007\n")
    listed = read(swaptions.KIND, "expiry,tenor,vol\n2Y,5Y,0.007\n0.5,1,0.005\n6M,60M,0.006\n")
    assert matrix.digest == listed.digest


def test_long_and_wide_histories_are_the_same_in_either_order():
    wide = read(histories.KIND, "Mois;A;B\n2024-02;101,5;\n2024-01;100;7\n")
    long = "date,series,value\n2024-01-31,B,7\n31/01/2024,A,100\n2024-02-29,A,101.5\n"
    assert wide.digest == read(histories.KIND, long).digest
    quarters = read(histories.KIND, "periode,indice\n2023-T4,100\n2024Q1,99\n").table
    assert quarters["date"].to_list() == [datetime.date(2023, 12, 31), datetime.date(2024, 3, 31)]


def test_thousands_in_a_price_are_not_read_as_decimals_and_remarks_are_left_out():
    text = 'date,index,cash,remarks\n2024-01,"1,190",3%,checked\n2024-02,"1,204.5",3.5%,\n'
    assert read(histories.KIND, text).table["value"].to_list() == [0.03, 0.035, 1190, 1204.5]


def test_real_histories_are_read_as_they_come(shared):
    carbon = public(shared, histories.KIND, "markets/eua_yearly_futures.csv")
    assert carbon.table.row(-1)[:3] == ("price", datetime.date(2025, 3, 17), 70.11)
    industries = public(shared, histories.KIND, "markets/49_Industry_Portfolios.CSV")
    july = industries.table.filter(date=datetime.date(1926, 7, 31))
    assert july.filter(series="Agric")["value"].item() == pytest.approx(0.0237)
    assert july.filter(series="Soda").is_empty()
    assert industries.table.filter(series="Agric").height == 1138
    assert industries.document == {"measure": "return"}


def test_wide_and_long_pathways_are_the_same():
    wide = "Model,Scenario,Region,Variable,Unit,2020,2030\nM,S,EU,Price|Carbon,EUR,,80\n"
    long = "model,scenario,region,variable,unit,year,value\nM,S,EU,Price|Carbon,EUR,2030,80\n"
    assert read(iamc.KIND, wide).digest == read(iamc.KIND, long).digest


def test_an_explorer_export_is_found_by_its_true_scenario_name(shared):
    export = public(shared, iamc.KIND, "climate_scenarios/ngfs_snapshot_1762055076.csv")
    rows = iamc.select_series(export, variable="Price|Carbon", scenario="Below 2°C")
    assert rows.filter(year=2030)["value"].item() == 49.80353159871412
    with pytest.raises(InputError, match=r'"Net Zero" is not among.*Net Zero 2050'):
        iamc.select_series(export, variable="Price|Carbon", scenario="Net Zero")


def test_differences_from_the_nigem_baseline_become_levels(shared):
    export = public(shared, iamc.KIND, "climate_scenarios/ngfs5_nigem_fr_eu_us.xlsx")
    oil, model = "Oil price ; US$ per barrel", "NiGEM NGFS v1.24.2[GCAM 6.0 NGFS]"
    moved = {"variable": f"{oil}(transition)", "scenario": "Net Zero 2050", "region": "France"}
    with pytest.raises(InputError, match=r"name one model.*GCAM"):
        iamc.select_levels(export, **moved)
    rows = export.table.filter(pl.col("region").str.ends_with("France"), model=model, year=2030)
    base = rows.filter(variable=oil)["value"].item()
    change = rows.filter(variable=moved["variable"], scenario="Net Zero 2050")["value"].item()
    levels = iamc.select_levels(export, **moved, model=model).filter(year=2030)
    assert levels["value"].item() == pytest.approx(base * (1 + change / 100))


def test_a_triangle_and_a_list_are_the_same_correlations():
    triangle = read(equity_sectors.CORRELATIONS, "sector,a,b,remarks\nA,1,,\nB,0.4,1,seen\n")
    assert (
        triangle.digest
        == read(equity_sectors.CORRELATIONS, "sector,other,correlation\nA,B,40%\n").digest
    )


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        (swaptions.KIND, ",1Y,2Y\n1Y,65,0.006\n", 'row 2, column 1Y: "65" .* or basis_points'),
        (swaptions.KIND, "expiry,tenor,vol\n1Y,soon,0.006\n", 'tenor: "soon" is not a period'),
        (swaptions.KIND, "expiry,tenor,vol\n1Y,1,0.006\n12M,1,0.007\n", "row 3.*repeated"),
        (swaptions.KIND, "#\n20160205 SWAPTION/RATE_NVOL/EUR/1Y/1Y/ATM -1\n", "row 2.*negative"),
        (histories.KIND, "date,A\n2024-01,1\n2024-01-31,2\n", "row 3.*repeated"),
        (histories.KIND, "date,A\n2024-01,1\nspring,2\n", 'row 3, column date: "spring"'),
        (histories.KIND, "date,A\n01/02/2024,1\n01/03/2024,2\n", "day first or month first"),
        (histories.KIND, "date,A\n2024-01,1\n2024-02,x\n", "row 3, column A"),
        (iamc.KIND, "model,scenario,region,variable,2020\nM,S,R,V,1\nM,S,R,V,2\n", "repeated"),
        (iamc.KIND, "model,scenario,region,variable,unit\nM,S,R,V,U\n", "no column for each year"),
        (equity_sectors.SECTORS, "sector,weight\nA,1\nA,2\n", "repeated"),
        (equity_sectors.SECTORS, "sector,weight\nA,1\nB,0\n", "without any weight"),
        (equity_sectors.SECTORS, "sector,weight,volatility\nA,1,20\n", "write 0.2 for 20%"),
        (equity_sectors.CORRELATIONS, "sector,A,B\nA,1,0.5\nB,0.4,1\n", "differs from the other"),
        (equity_sectors.CORRELATIONS, "sector,A,B\nA,0.04,0.01\nB,0.01,0.09\n", "diagonal"),
    ],
)
def test_bad_input_is_named(kind, text, words):
    with pytest.raises(InputError, match=words):
        read(kind, text)
