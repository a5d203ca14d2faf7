"""NACE Rev. 2 codes, and the groups into which climate exercises gather them.

The 22 sectors are those of the ACPR's 2023 exercise; their GICS groups, the brown set and the three
portfolios come from Dobresco (2025), tables 2.3, 2.4 and A.7. The 23 groups are those of EIOPA's
2022 climate stress test. Those tables leave most of industry and services in two catch-all sectors,
whose divisions take the GICS group of `data/gics_groups.csv`. That table is model-labelled.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import polars as pl

from perenne.formats.reading.cells import plain
from perenne.messages import Message

Activities = frozenset[tuple[int, int]]
"""Pairs of a division and a group. The group is zero where no exercise splits the division."""

OTHER = "OTHER"

_SECTIONS = {
    "A": (1, 3), "B": (5, 9), "C": (10, 33), "D": (35, 35), "E": (36, 39), "F": (41, 43),
    "G": (45, 47), "H": (49, 53), "I": (55, 56), "J": (58, 63), "K": (64, 66), "L": (68, 68),
    "M": (69, 75), "N": (77, 82), "O": (84, 84), "P": (85, 85), "Q": (86, 88), "R": (90, 93),
    "S": (94, 96), "T": (97, 98), "U": (99, 99),
}  # fmt: skip
_SPLIT = {6: (1, 2), 9: (1, 9), 19: (1, 2), 35: (1, 2, 3)}
_SECTION_OF = {
    (division, group): letter
    for letter, (first, last) in _SECTIONS.items()
    for division in range(first, last + 1)
    for group in _SPLIT.get(division, (0,))
}
_CODE = re.compile(r"(?:([A-U])\.?)?(\d{2}|\d(?=\.|$))(?:\.?(\d)(?:\.?\d)?[A-Z]?)?")


@dataclass(frozen=True)
class Sector:
    """One of the 22. `climate_class` is brown or neutral."""

    code: str
    label: str
    gics: str
    climate_class: str


@cache
def published_table(name: str) -> pl.DataFrame:
    """One of the tables that ship in `climate/data`."""
    return pl.read_csv((files("perenne.climate") / "data" / f"{name}.csv").read_bytes())


@cache
def sectors() -> Mapping[str, Sector]:
    rows = published_table("acpr_sectors").select("sector", "label", "gics", "climate_class").rows()
    return {row[0]: Sector(*row) for row in rows}


def portfolio_weights(name: str) -> dict[str, float]:
    """The shares of equities in the green, the equal or the brown portfolio, by sector."""
    return {
        code: pct / 100
        for code, pct in published_table("acpr_sectors")["sector", f"{name}_pct"].rows()
    }


def _code_activities(code: str) -> Activities:
    if code in _SECTIONS:
        return frozenset(pair for pair, letter in _SECTION_OF.items() if letter == code)
    match = _CODE.fullmatch(code)
    # A spreadsheet drops the leading zero of 0610, which would then read as division 61.
    if not match or (code.isdigit() and len(code) % 2):
        return frozenset()
    return frozenset(
        (division, group)
        for (division, group), letter in _SECTION_OF.items()
        if division == int(match[2])
        and match[1] in (None, letter)
        and (not group or match[3] in (None, str(group)))
    )


@cache
def activities(label: str) -> Activities:
    """What a code, a range such as C10-C18, a list or a sum of them covers; nothing if unknown."""
    found: set[tuple[int, int]] = set()
    for part in "".join(label.upper().split()).split("+"):
        codes = [_code_activities(code) for code in part.split("-")]
        if not all(codes):
            return frozenset()
        found.update(*codes)
        if len(codes) == 2:
            found.update(pair for pair in _SECTION_OF if min(codes[0]) <= pair <= max(codes[1]))
    return frozenset(found)


def _is_rest(label: str) -> bool:
    return label.strip().upper() == OTHER


def coverage(groups: Iterable[str]) -> dict[str, Activities]:
    """The activities of each group. One that is called Other takes what the rest leave."""
    covered = {group: activities(group) for group in groups}
    rest = frozenset(_SECTION_OF).difference(*covered.values())
    return {group: rest if _is_rest(group) else found for group, found in covered.items()}


def shares_among(label: str, groups: Iterable[str]) -> dict[str, float]:
    """How a label's activities fall among some groups, each in the narrowest that holds it.

    A group of the same name takes them all. Activities count alike, whatever their size.
    """
    covered = coverage(groups)
    for group in covered:
        if group.strip().upper() == label.strip().upper():
            return {group: 1.0}
    own = coverage(sectors())[OTHER] if _is_rest(label) else activities(label)
    narrowest = sorted(covered, key=lambda group: len(covered[group]))
    shares: dict[str, float] = {}
    for activity in sorted(own):
        if home := next((group for group in narrowest if activity in covered[group]), None):
            shares[home] = shares.get(home, 0.0) + 1 / len(own)
    return shares


@cache
def acpr_sector(label: str) -> Sector:
    """Raises `ValueError`, whose text completes a sentence about the label."""
    found = list(shares_among(label, sectors()))
    if len(found) == 1:
        return sectors()[found[0]]
    if found:
        raise ValueError(Message("spans several sectors; choose from {names}", names=found))
    raise ValueError(
        Message("is not a NACE Rev. 2 code or a sector; choose from {names}", names=list(sectors()))
    )


def eiopa_groups(label: str) -> list[str]:
    """EIOPA's groups that a label touches: one for a NACE division or anything finer."""
    return list(shares_among(label, published_table("eiopa_2022_equity_shocks")["group"]))


@cache
def _gics_names() -> Mapping[str, str]:
    rows = published_table("gics_groups").select("gics", "french").rows()
    return {plain(name): group for group, french in rows for name in (group, french)}


def gics_named(label: str) -> str | None:
    """The GICS group that a label names, in English or French."""
    return _gics_names().get(plain(label))


@cache
def _gics_of_activities() -> Mapping[tuple[int, int], str]:
    found = {
        activity: sectors()[code].gics
        for code, covered in coverage(sectors()).items()
        for activity in covered
    }
    for group, codes in published_table("gics_groups").drop_nulls()["gics", "divisions"].rows():
        found |= dict.fromkeys(activities(codes), group)
    return found


@cache
def gics_group(label: str) -> str | None:
    """That of a GICS name, one of the 22 sectors or a NACE code. None if it spans several."""
    if named := gics_named(label):
        return named
    if whole := sectors().get(label.strip().upper()):
        return whole.gics
    groups = {_gics_of_activities()[activity] for activity in activities(label)}
    return groups.pop() if len(groups) == 1 else None


def gics_key(label: str, keys: Iterable[str]) -> str | None:
    """The key that names a label's GICS group."""
    group = gics_group(label)
    return next((key for key in keys if group and gics_named(key) == group), None)


def group_of(label: str, groups: Iterable[str]) -> str | None:
    """The one of some groups that holds all of a label: by name, NACE code or GICS group.

    A group called Other takes only what falls in the sector of that name.
    """
    names = list(groups)
    if label in names:
        return label
    shares = shares_among(label, [name for name in names if not _is_rest(name)])
    if whole := [name for name, share in shares.items() if share > 1 - 1e-9]:
        return whole[0]
    is_other = list(shares_among(label, sectors())) == [OTHER]
    return gics_key(label, names) or next((n for n in names if is_other and _is_rest(n)), None)


def group_of_label(label: str, groups: Collection[str], aliases: Mapping[str, str]) -> str | None:
    """As `group_of`, for a name in the assets: its own if it is a group, or else its alias's."""
    return label if label in groups else group_of(aliases.get(label, label), groups)
