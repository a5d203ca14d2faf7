"""Published equity shocks by sector, and how a shock set's sectors meet a fund's own codes."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

import polars as pl

from perenne.climate.sectors import (
    activities,
    gics_group,
    gics_key,
    gics_named,
    published_table,
    sectors,
    shares_among,
)
from perenne.findings import Finding
from perenne.solvency.shock_sets.selections import with_options

_BY_SECTOR = pl.col("selector").eq_missing("sector")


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


def _sector_groups(rows: pl.DataFrame) -> list[pl.DataFrame]:
    alike = [name for name in ("shock", "risk", "scope", "effect") if name in rows.columns]
    return rows.filter(_BY_SECTOR).partition_by(alike)


def restated(
    rows: pl.DataFrame, new_sizes: Callable[[dict[str, float]], Mapping[str, float]]
) -> pl.DataFrame:
    """The rows, with each group of those by sector given other keys and sizes."""
    kept = [rows.filter(~_BY_SECTOR)]
    for part in _sector_groups(rows):
        found = new_sizes(dict(part["key", "size"].rows()))
        columns = {"key": pl.Series(list(found)), "size": pl.Series(list(found.values()))}
        kept.append(part[[0] * len(found)].with_columns(**columns))
    return pl.concat(kept)


def on_held_sectors(
    rows: pl.DataFrame, held: Iterable[str], aliases: Mapping[str, str] | None = None
) -> pl.DataFrame:
    """The same shocks, with their sector rows restated for the NACE codes that a fund holds.

    A row for C19, or else for Energy, then reaches a holding coded C19.20. Rows for sectors that
    are not held go; a key that is neither a NACE code nor a GICS group stays as it is, so that a
    slip still shows as unmatched. `aliases` give the code of a name that is none.
    """
    codes = _codes(held, aliases)

    def new_sizes(sizes: dict[str, float], whole: bool) -> dict[str, float]:
        reached = {
            label: size_for(code, sizes)
            for label, code in codes.items()
            if not (whole and _is_split(code, sizes))
        }
        found = {label: size for label, size in reached.items() if size is not None}
        by_group = {
            label: sizes[k] for label, code in codes.items() if (k := gics_key(code, sizes))
        }
        others = {
            key: size
            for key, size in sizes.items()
            if not _is_code(key) and (key in codes or not gics_named(key))
        }
        return by_group | found | others or sizes

    displaces = _displaces(rows)
    return pl.concat(
        restated(rows.filter(displaces == whole), partial(new_sizes, whole=whole))
        for whole in (False, True)
    )


def unreached_warnings(
    name: str, rows: pl.DataFrame, held: Iterable[str], aliases: Mapping[str, str] | None = None
) -> Iterator[str]:
    """The holdings that `on_held_sectors` passes over, although the shock may be meant for them."""
    codes, keys = _codes(held, aliases), set(rows.filter(_BY_SECTOR)["key"])
    unknown = [
        label
        for label, code in codes.items()
        if not (_is_code(code) or {label, code} & keys or gics_key(code, keys))
    ]
    if unknown and any(map(activities, keys)):
        yield (
            Finding(
                "sector_without_nace_code",
                "serious",
                "Shock {name} selects by NACE code, so it does not reach the holdings whose "
                "sector is {names}. Give those sectors a code.",
                about="inputs.shocks",
                name=name,
                names=unknown,
            )
        )
    groups = [part["key"] for part in _sector_groups(rows.filter(_displaces(rows)))]
    by_group = any(map(gics_named, keys))
    if split := [
        label
        for label, code in codes.items()
        if any(_is_split(code, g) for g in groups)
        or (by_group and _is_code(code) and not (gics_group(code) or shares_among(code, keys)))
    ]:
        yield (
            Finding(
                "sector_partly_shocked",
                "serious",
                "Shock {name} sizes only a part of {names}, so its sector rows leave those "
                "holdings out. Give them finer codes, or size the whole of their sector.",
                about="inputs.shocks",
                name=name,
                names=split,
            )
        )


def _codes(held: Iterable[str], aliases: Mapping[str, str] | None) -> dict[str, str]:
    return {label: (aliases or {}).get(label, label) for label in sorted(set(held))}


def _is_code(label: str) -> bool:
    return bool(shares_among(label, sectors()))


def _is_split(label: str, keys: Iterable[str]) -> bool:
    """Whether the keys cover some of the label's activities, but not all."""
    return 0 < sum(shares_among(label, keys).values()) < 1 - 1e-9


def _displaces(rows: pl.DataFrame) -> pl.Series:
    """Whether each row takes the place of another size: the regulation's, or a broader row's.

    A mean over activities would then count those that the rows leave out as free of any shock.
    """
    effect = pl.col("effect")
    has_broader = (~_BY_SECTOR).any().over("shock", "risk")
    displaces = effect.eq_missing("replace") | (effect.eq_missing("add") & has_broader)
    return with_options(rows).with_columns(displaces=displaces)["displaces"]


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
