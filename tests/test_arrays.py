import numpy as np
import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from perenne.arrays import numbered

SCHEMA = {"flag": pl.Boolean, "small": pl.Int64, "wide": pl.Int64, "rate": float, "name": str}
ROWS = st.tuples(
    st.booleans(),
    st.integers(-2, 2),
    st.sampled_from([-(2**63), 0, 70_000, 2**63 - 1]),
    st.sampled_from([-1.0, -0.0, 0.0, 0.01, np.nextafter(0.01, 1)]),
    st.sampled_from(["", "a", "B", "é"]),
)


def agrees_with_sorting(rows, schema):
    distinct, positions = numbered(pl.DataFrame(rows, schema, orient="row"), list(schema))
    assert distinct.rows() == sorted(set(rows))
    assert [distinct.row(position) for position in positions.tolist()] == rows


@given(st.lists(ROWS, max_size=40))
def test_keys_are_numbered_as_python_sorts_them(rows):
    agrees_with_sorting(rows, SCHEMA)


def test_a_key_with_more_combinations_than_an_integer_holds_merges_no_rows():
    rows = list(map(tuple, np.random.default_rng(1).choice([0, 65_535], (300, 9)).tolist()))
    agrees_with_sorting(rows, dict.fromkeys("abcdefghi", pl.Int64))
