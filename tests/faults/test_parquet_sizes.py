"""A small Parquet file that unpacks to gigabytes is refused before it is unpacked."""

import io
import random

import duckdb
import polars as pl
import pytest

from perenne.datasets import Source
from perenne.errors import InputError
from perenne.formats.reading.sheets import sheets
from perenne.formats.reading.sheets.parquet import check_unpacked_size

LONG = "x" * 6000


def packed(column):
    content = io.BytesIO()
    pl.select(policy_id=column).write_parquet(content, statistics=False)
    return content.getvalue()


@pytest.mark.parametrize(
    "column",
    [
        pl.repeat(LONG, 50_000),
        pl.repeat(LONG, 50_000, dtype=pl.Enum([LONG])),
        pl.repeat(0, 32_000_000, dtype=pl.Int8).implode(),
        pl.lit("x" * 1_000_000) + pl.int_range(260).cast(pl.String),
    ],
    ids=["one long value", "one long category", "one long list", "pages that pack to nothing"],
)
def test_a_file_is_refused_by_its_unpacked_size(column):
    content = packed(column)
    assert len(content) < 1_000_000
    with pytest.raises(InputError, match="unpacks to more than the limit of 250,000,000 bytes"):
        sheets(Source("policies.parquet", content))


def test_a_million_rows_of_one_code_are_read_whoever_wrote_them(tmp_path):
    path = tmp_path / "policies.parquet"
    rows = "SELECT 'Fonds en euros classique' AS product, true AS open, [1] FROM range(1000000)"
    duckdb.sql(f"COPY ({rows}) TO '{path}'")
    for content in (path.read_bytes(), packed(pl.repeat("Fonds en euros classique", 1_000_000))):
        assert sheets(Source("policies.parquet", content))[0].cells(1).height == 1_000_000


def test_a_damaged_footer_is_refused_or_harmless():
    content, draws, refused = packed(pl.lit("P1")), random.Random(1), 0
    check_unpacked_size("policies.parquet", content)
    length = int.from_bytes(content[-8:-4], "little")
    for _ in range(200):
        damaged = bytearray(content)
        damaged[-9 - draws.randrange(length)] = draws.randrange(256)
        try:
            sheets(Source("policies.parquet", bytes(damaged)))
        except InputError:
            refused += 1
    assert refused > 20
