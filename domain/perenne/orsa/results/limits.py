"""Each limit of the risk appetite along a path, and its first breach."""

from typing import Any

import polars as pl
from msgspec.structs import asdict

from perenne.findings import Finding
from perenne.messages import Message
from perenne.orsa.settings import Limits
from perenne.results import Result

col = pl.col


def against_limits(path: pl.DataFrame, appetite: Limits) -> Result:
    rows, breaches = [], []
    for (pathway,), part in path.partition_by("pathway", as_dict=True).items():
        for metric, level in asdict(appetite).items():
            if level is None:
                continue
            lowest, below = (
                part.sort(metric, "year").row(0, named=True),
                part.filter(col(metric) < level),
            )
            first = below.select("year", metric).row(0) if len(below) else (None, None)
            rows.append((pathway, metric, float(level), *first, lowest["year"], lowest[metric]))
            if len(below):
                breaches.append(_breach(pathway, metric, float(level), *first))
    schema = {"pathway": pl.String, "metric": pl.String, "level": pl.Float64}
    for name in ("breach", "lowest"):
        schema |= {f"{name}_year": pl.Int64, f"{name}_value": pl.Float64}
    table = pl.DataFrame(rows, schema, orient="row")
    metrics = {"lowest_solvency_ratio": float(path["solvency_ratio"].to_numpy().min())}
    metrics["limits_breached"] = len(breaches)
    if breaches:
        metrics["first_breach_year"] = int(table["breach_year"].drop_nulls().to_numpy().min())
    return Result(metrics, {"orsa_limits": table}, warnings=breaches)


def _breach(pathway: str, metric: str, level: float, year: Any, found: Any) -> Finding:
    def shown(amount: float) -> Message:
        if metric.endswith("ratio"):
            return Message("{ratio:.1%}", ratio=amount)
        return Message("{amount:euros}", amount=amount)

    return Finding(
        "limit_breached",
        "breach",
        "On {pathway}, {metric} first falls below its limit of {level} in {year}, at {found}.",
        about=f"limits.{metric}",
        pathway=pathway,
        metric=metric,
        level=shown(level),
        year=str(year),
        found=shown(found),
    )
