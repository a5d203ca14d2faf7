import datetime

import polars as pl
import pytest

from perenne.datasets import Source
from perenne.formats.climate import emissions, temperatures
from perenne.formats.insurer import policies
from perenne.formats.insurer.assets import holdings
from perenne.formats.mortality import (
    attributed_deaths,
    death_probabilities,
    mortality_tables,
    populations,
)
from tests.formats.writing import faults, places, text, workbook

READERS = (
    *(attributed_deaths, death_probabilities, emissions, populations, temperatures),
    *(holdings, mortality_tables, policies),
)
GBD = "measure_name,location_name,sex_name,age_name,cause_name,rei_name,metric_name,year,val,upper"
DRIAS = (
    "# Origine : DRIAS-CLIMAT",
    "# Mnemonique 1 : tasmaxAdjust",
    "# Unite restituee 1 : K",
    "# Valeur du parametre manquant 1 : -999.99",
    "# Format de la ligne :",
    '#   "Date  tasmaxAdjust"',
    "20500701 308.15",
    "20500702 -999.99",
)


def read(reader, source):
    assert [other for other in READERS if other.KIND.fits(source)] == [reader]
    return reader.KIND.read(source)


@pytest.fixture
def public(shared):
    return lambda reader, name: read(reader, Source.from_path(shared / "data/public" / name))


def test_database_files_are_read_with_or_without_their_title(public):
    deaths = public(populations, "mortality_history/FRATNP.Deaths_1x1.txt")
    exposures = public(populations, "mortality_history/FRATNP.Exposures_1x1.txt")
    assert deaths.table.row(0) == (1816, 0, 76332.26, 94997.54, 171329.8, 2)
    assert exposures.table.row(-1) == (2018, 110, 33.22, 0.46, 33.68, 22536)
    assert (deaths.document["measure"], exposures.document["measure"]) == (None, "exposures")


def test_a_dot_is_no_value_and_a_spreadsheet_will_do():
    aligned = text("Year  Age  Female  Male  Total", "2000  110+  1.500  .  .", encoding="utf-16")
    assert read(populations, aligned).table.row(0) == (2000, 110, 1.5, None, None, 2)
    sheet = workbook(A=[["Année", "Âge", "Femmes", "Hommes"], [2000, 5, 1.5, 2]])
    assert read(populations, sheet).table.row(0) == (2000, 5, 1.5, 2, 3.5, 2)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (("Year Age Total", "2000 1-4 5"), "1x1"),
        (("Year Age Total", "2000 1 5", "2000 1 6"), "repeated"),
        (("Year Age Total", "2000 1 -5"), "negative"),
        (("France, Death rates (period 1x1)", "Year Age Total", "2000 1 0.1"), "holds rates"),
        (("year,age,count", "2000,1,5"), "missing"),
    ],
)
def test_other_database_files_are_refused(lines, cause):
    assert cause in faults(populations.KIND.read, text(*lines))[0].cause


def test_insee_probabilities_are_per_person(public):
    dataset = public(death_probabilities, "mortality_history/insee/3_Quotients_mortalite.xlsx")
    boys = dataset.table.filter(territory="france", sex="male", age=0)
    assert boys["probability"].gather([0, -1]).to_list() == pytest.approx([567e-5, 405e-5])
    assert dataset.table.filter(territory="metropolitan")["year"].unique().len() == 80
    assert dataset.notes[-1].endswith("2024, 2025")


def test_a_slip_in_an_insee_sheet_is_placed():
    rows = [
        ["Quotients de mortalité, France - Femmes"],
        ["Année", "pour 100 000 survivantes (âge atteint dans l'année)"],
        ["", "0 an", "1 an"],
        [2000, "nd", "x"],
        ["later", 1, 2],
    ]
    found = faults(death_probabilities.KIND.read, workbook(FR=rows))
    assert places(found) == [(5, "year", "later"), (4, "probability", "x")]


def test_a_burden_of_disease_export_keeps_all_cause_deaths_by_band():
    rows = [
        ("Deaths", "<5 years", "All causes", "Rate"),
        ("Deaths", "5-9 years", "All causes", "Number"),
        ("Deaths", "95 plus", "All causes", "Rate"),
        ("Deaths", "All ages", "All causes", "Rate"),
        ("Deaths", "Age-standardized", "All causes", "Rate"),
        ("Deaths", "All ages", "All causes", "Percent"),
        ("Deaths", "All ages", "Stroke", "Rate"),
        ("DALYs", "All ages", "All causes", "Rate"),
    ]
    lines = (f"{m},France,Both,{a},{c},High temperature,{u},2003,2.5,9" for m, a, c, u in rows)
    table = read(attributed_deaths, text(GBD, *lines)).table
    assert table["first_age", "last_age", "value"].rows() == [
        (0, 4, pytest.approx(2.5e-5)),
        (5, 9, 2.5),
        (95, 130, pytest.approx(2.5e-5)),
        (0, 130, pytest.approx(2.5e-5)),
    ]


def test_a_second_location_and_an_unknown_band_are_refused():
    rows = ("France", "Adults"), ("Spain", "All ages")
    lines = (f"Deaths,{place},Both,{age},All causes,Heat,Rate,2003,1,2" for place, age in rows)
    found = faults(attributed_deaths.KIND.read, text(GBD, *lines))
    assert places(found) == [(2, "age", "Adults"), (3, "location", "Spain")]


@pytest.mark.parametrize(
    "source",
    [
        text("Année;CO2e (Mt);PM2,5 (kt)", "1991;560,5;480", "1990;540;420"),
        workbook(A=[["Substance", 1990, 1991], ["CO2e", 540, 560.5], ["PM2.5 (kt)", 420, 480]]),
    ],
)
def test_emissions_are_read_down_or_across(source):
    table = read(emissions, source).table
    assert table["year", "co2e", "pm25", "nox"].rows() == [
        (1990, 540, 420, None),
        (1991, 560.5, 480, None),
    ]


def test_only_whole_years_of_concentrations_are_averaged():
    months = (f"{2000 + month // 12}-{month % 12 + 1:02},{month}" for month in range(18))
    assert read(emissions, text("date,o3", *months)).table["o3"].to_list() == [5.5, None]
    assert "repeated" in faults(emissions.KIND.read, text("year,o3", "2000,1", "2000,2"))[0].cause


def test_daily_and_monthly_concentrations_give_nearly_the_same_year(public):
    daily, monthly = (
        public(emissions, f"air_pollution/donnees_pollution_mortalite_{name}.csv").table
        for name in ("quotidiennes", "mensuelles")
    )
    assert daily["no2"][-1] == pytest.approx(monthly["no2"][-1], rel=0.01)


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("Q_75_previous-1950-2024_RR-T-Vent_montsouris.csv.gz", ("1950-01-01", -1.7, 2.4, 0.3)),
        ("TX_STAID011249.txt", ("1921-03-01", None, 14.8, None)),
        ("drias_ALADIN63_historical_Orly.txt", ("1951-01-01", -2.46, 0.6, -1.29)),
        ("temperature-quotidienne-regionale.csv", ("2016-01-01", 2.96, 10.56, 6.76)),
    ],
)
def test_each_publishers_temperatures_come_out_in_degrees(public, name, first):
    table = public(temperatures, f"temperature/{name}").table
    assert table.select(pl.col("date").cast(str), "minimum", "maximum", "mean").row(0) == first
    assert 35 < table["maximum"].max() < 46


@pytest.mark.parametrize(
    "lines",
    [
        DRIAS,
        ("STAID, DATE, TX, Q_TX", "1,20500701, 350, 0", "1,20500702, 410, 1"),
        ("STAID, DATE, TX, Q_TX", "1,20500701, 350, 0", "1,20500702,-9999, 9"),
        ("NUM_POSTE;AAAAMMJJ;TX;QTX", "1;20500701;35.0;9", "1;20500702;41.0;2"),
    ],
)
def test_missing_and_doubtful_temperatures_are_left_out(lines):
    dataset = read(temperatures, text(*lines))
    day = datetime.date(2050, 7, 1)
    assert dataset.table["date", "maximum"].rows() == [(day, 35), (day.replace(day=2), None)]
    assert "1 missing or doubtful" in dataset.notes[-1]


def test_an_unknown_unit_or_a_repeated_day_is_refused():
    found = faults(temperatures.KIND.read, text("date,tmax", "2020-07-01,308", "2020-07-01,30"))
    assert places(found) == [(3, "date", "2020-07-01"), (2, "maximum", "308")]
    fahrenheit = text(*(line.replace(": K", ": F") for line in DRIAS))
    assert '"F"' in faults(temperatures.KIND.read, fahrenheit)[0].cause
