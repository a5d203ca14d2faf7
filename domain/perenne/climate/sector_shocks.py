"""Published equity shocks by sector, and how a shock set's sectors meet a fund's own codes."""

from collections.abc import Callable, Iterable, Mapping

import polars as pl

from perenne.climate.sectors import published_table, sectors, shares_among


def equity_rows(shock: str, sizes: Mapping[str, float], selector: str = "sector") -> pl.DataFrame:
    return pl.DataFrame(
        [(shock, "equity", selector, key, size) for key, size in sizes.items()],
        schema=dict.fromkeys(("shock", "risk", "selector", "key"), pl.String())
        | {"size": pl.Float64()},
        orient="row",
    )


def size_for(label: str, sizes: Mapping[str, float]) -> float | None:
    """The shock on a label: its own, else the mean over its activities. None if none reaches it."""
    shares = shares_among(label, sizes)
    return sum(share * sizes[group] for group, share in shares.items()) if shares else None


def restated(
    rows: pl.DataFrame, new_sizes: Callable[[dict[str, float]], Mapping[str, float]]
) -> pl.DataFrame:
    """The rows, with each group of those by sector given other keys and sizes."""
    by_sector = pl.col("selector").eq_missing("sector")
    kept = [rows.filter(~by_sector)]
    alike = [name for name in ("shock", "risk", "scope", "effect") if name in rows.columns]
    for part in rows.filter(by_sector).partition_by(alike):
        found = new_sizes(dict(part["key", "size"].rows()))
        columns = {"key": pl.Series(list(found)), "size": pl.Series(list(found.values()))}
        kept.append(part[[0] * len(found)].with_columns(**columns))
    return pl.concat(kept)


def on_held_sectors(
    rows: pl.DataFrame, held: Iterable[str], aliases: Mapping[str, str] | None = None
) -> pl.DataFrame:
    """The same shocks, with their sector rows restated for the NACE codes that a fund holds.

    A row for C19 then reaches a holding coded C19.20. Rows for sectors that are not held go; a key
    that is no NACE code stays as it is, so that a slip still shows as unmatched. `aliases` give
    the code of a name that is none.
    """
    codes = {label: (aliases or {}).get(label, label) for label in sorted(set(held))}

    def new_sizes(sizes: dict[str, float]) -> dict[str, float]:
        reached = {label: size_for(code, sizes) for label, code in codes.items()}
        found = {label: size for label, size in reached.items() if size is not None}
        others = {key: size for key, size in sizes.items() if not shares_among(key, sectors())}
        return found | others or sizes

    return restated(rows, new_sizes)


def _sizes(table: str, key: str) -> dict[str, float]:
    return {
        name: round(pct / 100, 6) for name, pct in published_table(table)[key, "shock_pct"].rows()
    }


def acpr_derived_sizes() -> dict[str, float]:
    """Dobresco (2025), table A.24: the dividend model on the ACPR's delayed transition."""
    return _sizes("acpr_sectors", "sector")


def eiopa_sizes() -> dict[str, float]:
    """EIOPA's 2022 climate stress test of occupational pensions, on its 23 groups."""
    return _sizes("eiopa_2022_equity_shocks", "group")
