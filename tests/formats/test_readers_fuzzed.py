"""Whatever is typed in a cell, a reader gives finite values or says what is wrong."""

import importlib
import random

import polars as pl
import pytest

from perenne.errors import InputError
from tests.formats.writing import text

SAMPLES = [
    (
        "policies",
        "policy_id,product,sex,birth_date,pm,tmg (%)|1,a,M,1960-01-31,5,2|2,a,F,22000,6,1",
    ),
    (
        "holdings",
        "holding_id,asset_type,market_value,book_value,rating,cash_share|1,fund,5,5,A,1|2,cash,5,5,,",
    ),
    ("shock_sets", "risk,selector,key,size,adverse_only|mortality,age,5,0.1,true|equity,,,-0.3,"),
    ("mortality_tables", "sex,generation,age,qx|M,1950,60,0.1|M,1950,61,0.2"),
    ("mortality_tables", "age / generation,1950,1951|60,100,0|61,50,100"),
    (
        "mortality_tables",
        '<XTbML><Table><Values><Axis><Y t=",1,">,0.1,</Y></Axis></Values></Table></XTbML>',
    ),
    ("populations", "year,age,female,male|2000,0,1,2|2000,1,3,4"),
    (
        "death_probabilities",
        "quotient femmes,pour 100 000,age atteint|,0 an,1 an|2000,5,6|2001,5,6",
    ),
    ("temperatures", "STAID,DATE,TX,Q_TX|1,20030801,300,0|1,20030802,310,0"),
    ("emissions", "year,nox,co2e|1990,1,2|1991,3,4"),
    ("emissions", "pollutant,1990,1991|nox,1,2|co2e,3,4"),
    ("attributed_deaths", "age,rei,metric,year,val|All ages,Heat,Rate,2000,1|5-9,Heat,Rate,2000,1"),
]
SLIPS = [
    "",
    " ",
    "0",
    "-1",
    "1e400",
    "9" * 30,
    "nan",
    "{}",
    "*",
    "^a$",
    "row",
    "age",
    "1950",
    "1990",
]
SLIPS += ["Total", '"', "1,5", "5%", "é", "²", "٣", "NA", "#N/A", "0000-01-01", "1 an", "\n"]
ROUNDS = 25


@pytest.mark.parametrize(("reader", "sample"), SAMPLES)
def test_slips_in_any_cell_raise_nothing_but_input_errors(reader, sample):
    kind = importlib.import_module(f"perenne.formats.{reader}").KIND
    generator = random.Random(1)
    for _ in range(ROUNDS):
        rows = [line.split(",") for line in sample.split("|")]
        for row in generator.choices(rows, k=generator.randint(1, 3)):
            row[generator.randrange(len(row))] = generator.choice(SLIPS)
        source = text(*map(("" if sample[0] == "<" else ",").join, rows))
        assert kind.recognises(source) in (True, False)
        try:
            table = kind.read(source).table
        except InputError as error:
            found = error.faults
        else:
            found = None
            assert all(column.is_finite().all() for column in table.select(pl.col(pl.Float64)))
        assert found != ()
