"""Fictional figures, in the layouts of vendors, statistical offices and scenario generators."""

import datetime

import numpy as np
import polars as pl
import pytest

import perenne
from perenne.formats.market.curve_tables import read_curve_table
from perenne.formats.market.histories import in_decimals, read_history
from perenne.formats.market.scenario_files import read_scenarios
from perenne.formats.market.swaptions import read_swaptions
from perenne.studies.core.recognition import read_any
from tests.calibration.running import months, run
from tests.formats.writing import faults, mapped, text, workbook, zipped

ENDS = [datetime.date(2024, 1, 31), datetime.date(2024, 2, 29)]
EXPORTS = {
    "yahoo": (
        "Clôture ajustée",
        "Date;Ouverture;Plus haut;Plus bas;Clôture;Clôture ajustée;Volume"
        "|31/01/2024;9;9;9;9;1,5;70|29/02/2024;9;9;9;9;2,5;80",
    ),
    "investing": (
        "price",
        "Date,Price,Open,High,Low,Vol.,Change %"
        "|02/29/2024,2.5,9,9,9,5.2M,0.4%|01/31/2024,1.5,9,9,9,,-0.4%",
    ),
    "yfinance by ticker": (
        "ZZ",
        "Ticker,ZZ,ZZ,ZZ|Price,Open,Close,Adj Close|Date,,,|2024-01-31,9,9,1.5|2024-02-29,9,9,2.5",
    ),
    "fred": ("DGS", "observation_date,DGS|2024-01-31,1.5|2024-02-01,.|2024-02-29,2.5"),
    "ecb": (
        "Rate (FM.M.U2)",
        "DATE,TIME PERIOD,Rate (FM.M.U2)|2024-01-31,2024Jan,1.5|2024-02-29,2024Feb,2.5",
    ),
    "sdmx": (
        "FM.M",
        "KEY,FREQ,TIME_PERIOD,OBS_VALUE,OBS_STATUS,DECIMALS|FM.M,M,2024-01,1.5,A,4"
        "|FM.M,M,2024-02,2.5,A,4",
    ),
    "banque de france": (
        "Taux",
        "Titre :;Taux|Code série :;FM.1|Unité :;Indice|29/02/2024;2,5|15/02/2024;ND|31/01/2024;1,5",
    ),
    "insee across": ("Prix", "Libellé;idBank;Période;2023-12;2024-01;2024-02|Prix;001;;;1.5;2.5"),
    "no name for the dates": ("A", ",A|2024-01-31,1.5|2024-02-29,2.5"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_recognised_and_gives_its_series(name):
    series, lines = EXPORTS[name]
    kind, read = read_any(text(*lines.split("|")))
    assert kind.name == "history"
    assert read.table.drop("row").rows() == [(series, ENDS[0], 1.5), (series, ENDS[1], 2.5)]
    assert not any(note.startswith("Figures") for note in read.notes)


def test_yfinance_gives_each_tickers_close():
    lines = "Price,Close,Close,Open,Open", "Ticker,A,B,A,B", "Date,,,,"
    read = read_history(text(*lines, "2024-01-31,1,2,9,9", "2024-02-29,3,4,9,9"))
    assert read.table.select("series", "value").rows() == [("A", 1), ("A", 3), ("B", 2), ("B", 4)]


@pytest.mark.parametrize(
    "label",
    [
        "06/2024",
        "2024/06",
        "2024M06",
        "juin 2024",
        "Jun-24",
        "2024Jun",
        "T2 2024",
        "2024-S1",
        "2024-06 (p)",
        "30-Jun-24",
    ],
)
def test_a_period_stands_for_its_last_day(label):
    table = read_history(text("date;price", f"{label};1")).table
    assert table["date"].item() == datetime.date(2024, 6, 30)


def test_a_faulty_first_date_is_not_taken_for_a_header():
    assert faults(read_history, text("date,A", "janvier,1", "2024-02,2", "2024-03,3"))[0].row == 2


def test_a_series_in_basis_points_is_converted_once():
    spreads = 100 + 50 * np.sin(np.arange(72) / 5)
    history = read_history(text("date,IG (bp),Other", "2024-01,120,3"))
    assert history.table["value"].to_list() == [0.012, 3]
    assert [in_decimals(history, name) for name in ("IG (bp)", "Other")] == [True, False]
    plain = {"spreads": pl.DataFrame({"date": months(72), "IG": spreads / 1e4})}
    stated = {"spreads": pl.DataFrame({"date": months(72), "IG (bp)": spreads})}
    found = run("shocks", stated, units={"spreads": "basis_points"}).metrics
    assert found == pytest.approx(run("shocks", plain).metrics)


def test_stating_that_frenchs_library_is_in_per_cent_changes_nothing(tmp_path):
    market, carbon, noise = np.random.default_rng(1).normal(0.5, 3, (3, 120)).round(2)
    dates = [f"{2010 + at // 12}{at % 12 + 1:02}" for at in range(120)]
    rows = [f"{date},{a},{b},0.10" for date, a, b in zip(dates, market, carbon, strict=True)]
    file = tmp_path / "factors.csv"
    file.write_text("\n".join(["This file was created for a test.", "", ",Mkt-RF,BMG,RF", *rows]))
    returns = pl.DataFrame({"date": dates, "Alpha": (market + carbon / 2 + noise / 3) / 100})
    study, inputs = {"kind": "shocks", "draws": 5000}, {"returns": returns, "factors": file}
    stated = perenne.run(study, {"units.factors": "percent"}, inputs=inputs).metrics
    assert stated == perenne.run(study, inputs=inputs).metrics
    assert stated["market_beta"] == pytest.approx(1, abs=0.1)


def test_a_young_series_that_cuts_the_others_short_is_named():
    spreads = 0.01 + 0.005 * np.sin(np.arange(120) / 5)
    young = [None] * 80 + list(2 * spreads[80:])
    history = pl.DataFrame({"date": months(120), "Old": spreads, "Young": young})
    result = run("shocks", {"spreads": history}, spread={"green": {"Old": "Young"}})
    (found,) = (each for each in result.findings if each.code == "history_cut_short")
    assert (found.severity, found.values["short"], found.values["kept"]) == ("serious", "Young", 40)


def test_a_vendors_swap_curve_loses_only_its_money_market_tenors():
    lines = "Maturité;Taux swap (pb)", "6 mois;190", "1 an;200", "18M;205", "2 ans;210", "120M;280"
    curve = read_curve_table(text(*lines)).frame
    assert curve.select("maturity", "swap_rate").rows() == [(1, 0.02), (2, 0.021), (10, 0.028)]


def test_months_without_a_unit_are_not_advised_as_years():
    lines = "maturity,spot", "12,0.02", "240,0.03"
    assert "if these are months" in faults(read_curve_table, text(*lines))[0].cause


def test_one_strike_among_several_is_not_advised():
    quotes = (f"{expiry},5,{strike},0.006" for expiry in (1, 5) for strike in (0.02, 0.03))
    (fault,) = faults(read_swaptions, text("expiry,tenor,strike,volatility", *quotes))
    assert "at the money" in fault.cause


def test_quotes_that_all_have_one_moneyness_are_read_only_if_it_is_at_the_money():
    def quotes(moneyness):
        rows = (f"{expiry},5,{moneyness},0.006" for expiry in (1, 5))
        return text("expiry,tenor,moneyness,volatility", *rows)

    assert [len(read_swaptions(quotes(each)).table) for each in ("ATM", "0", "")] == [2, 2, 2]
    (fault,) = faults(read_swaptions, quotes("+100bp"))
    assert (fault.column, "at the money" in fault.cause) == ("moneyness", True)


def test_a_matrix_takes_basis_points_from_its_title():
    quotes = read_swaptions(text("Normal vols (bp)", ";2 ans;10 ans", "6 mois;58;64")).table
    assert quotes.select("expiry", "tenor", "volatility").rows() == [
        (0.5, 2, 0.0058),
        (0.5, 10, 0.0064),
    ]


PATHS = {
    "deflator": [[1, 0.98, 0.95], [1, 0.98, 0.97]],
    "equity": [[1, 1.25, 1.0], [1, 0.75, 1.5]],
    "property": [[1, 1.5, 1.5], [1, 1.0, 1.25]],
    "inflation": [[1, 1.0, 1.0], [1, 1.0, 1.0]],
    "rate_1": [[0.02, 0.03, 0.04], [0.02, 0.01, 0.005]],
}


def csv(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def wide(times=(0, 1, 2), header=("scenario", "time", *PATHS), more=()):
    return [header] + [
        (number + 1, time, *(paths[number][at] for paths in PATHS.values()), *more)
        for number in range(2)
        for at, time in enumerate(times)
    ]


def across(name, times=(0, 1, 2)):
    return [("scenario", *times), *((at + 1, *path) for at, path in enumerate(PATHS[name]))]


def down(name):
    return [("Année", "Sim 1", "Sim 2"), *zip((2025, 2026, 2027), *PATHS[name], strict=True)]


def long(variables):
    rows = [
        (*row[:2], name, row[2 + list(PATHS).index(key)])
        for row in wide()[1:]
        for key, name in variables.items()
    ]
    return [("scenario", "time", "variable", "value"), *rows]


LAYOUTS = {
    "calendar years": (text(csv(*wide((2025, 2026, 2027)))), {}),
    "dates": (text(csv(*wide(("31/12/2025", "31/12/2026", "31/12/2027")))), {}),
    "months": (text(csv(*wide((0, 12, 24), ("scenario", "mois", *PATHS)))), {}),
    "mapped": (
        text(csv(*wide(header=("RUN", "STEP", "DF", "EQ", "RE", "CPI", "R1")))),
        {
            "columns": {"scenario": "RUN", "time": "STEP", "deflator": "DF"}
            | {"equity": "EQ", "property": "RE", "rate_1": "R1"}
        },
    ),
    "codes": (
        text(csv(*long({name: name.replace("equity", "EQ") for name in PATHS}))),
        {"values": {"variable": {"EQ": "equity"}}},
    ),
    "a file each": (zipped(**{f"esg_{name}.csv": csv(*across(name)) for name in PATHS}), {}),
    "a file each, times down": (zipped(**{f"{name}.csv": csv(*down(name)) for name in PATHS}), {}),
    "a sheet each": (workbook(**{name: across(name, (2025, 2026, 2027)) for name in PATHS}), {}),
    "several shocks": (
        text(
            csv(
                *wide(header=("scenario", "time", *PATHS, "choc"), more=["central"]),
                *wide(more=["up"])[1:],
            )
        ),
        {"rows": {"choc": "central"}},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_scenarios(name):
    source, reading = LAYOUTS[name]
    assert (
        mapped(read_scenarios, source, **reading).digest
        == read_scenarios(text(csv(*wide()))).digest
    )


def test_several_shocks_in_one_file_ask_which():
    (fault,) = faults(read_scenarios, LAYOUTS["several shocks"][0])
    assert "rows.choc to central or up" in fault.cause


def test_returns_are_not_taken_for_an_index():
    header, *rows = wide()
    lines = [(*row[:3], 0.05 if row[1] else 1, *row[4:]) for row in rows]
    source = text(csv(header, *lines))
    assert "units.equity to returns" in faults(read_scenarios, source)[0].cause
    table = mapped(read_scenarios, source, units={"equity": "returns"}).table
    assert table.filter(scenario=1)["equity"].to_list() == pytest.approx([1, 1.05, 1.1025])
