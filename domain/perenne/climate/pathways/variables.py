"""What a row of a pathway may give, and the columns of such rows."""

from dataclasses import dataclass
from typing import Literal

import polars as pl

DATASET_KIND = "pathways"

Key = Literal["none", "sector", "maturity", "issuer", "age", "energy_class"]
ISSUERS = ("corporate", "sovereign")


@dataclass(frozen=True)
class Variable:
    """Beyond `least` and `most` lies a percentage typed as a number."""

    key: Key
    least: float
    most: float


VARIABLES = {
    "value_added": Variable("sector", 1e-9, 1e15),
    "equity_index": Variable("sector", 1e-9, 1e15),
    "equity_return": Variable("sector", -0.99, 1.0),
    "elasticity": Variable("sector", -0.999, 2.0),
    "property_index": Variable("none", 1e-9, 1e15),
    "property_return": Variable("none", -0.99, 1.0),
    "property_gap": Variable("energy_class", -0.999, 2.0),
    "spot_rate": Variable("maturity", -0.05, 0.2),
    "rate_shift": Variable("maturity", -0.1, 0.1),
    "spread_shift": Variable("issuer", -0.1, 0.2),
    "inflation": Variable("none", -0.1, 0.3),
    "inflation_shift": Variable("none", -0.1, 0.2),
    "mortality": Variable("age", -0.9, 1.0),
    "warming": Variable("none", 0.0, 10.0),
    "physical_risk": Variable("none", 0.0, 1.0),
}
SCHEMA = pl.Schema(
    {"pathway": pl.String, "variable": pl.String, "key": pl.String}
    | {"year": pl.Int64, "value": pl.Float64}
)
"""A blank key is the empty text."""
