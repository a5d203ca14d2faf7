"""Climate pathways as a plain table: one value for each pathway, variable, key and year."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from perenne.climate.pathways import derived, illustrative
from perenne.climate.pathways.variables import DATASET_KIND, ISSUERS, SCHEMA, VARIABLES, Key
from perenne.climate.sectors import acpr_sector
from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.climate import iamc
from perenne.formats.insurer.assets.holding_columns import ENERGY_CLASSES
from perenne.formats.reading.cells import plain
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import refusal
from perenne.formats.reading.headers import find_header
from perenne.formats.reading.tables import has_columns, read_table, repeat_faults, row_faults
from perenne.messages import Message, as_message

# fmt: off
LABELS = (
    Column("pathway", "text", "The pathway's name", required=True,
           aliases=("scenario", "trajectoire")),
    Column("variable", "text", "What the row gives", required=True, choices=tuple(VARIABLES)),
    Column("key", "text", "A sector, maturity, kind of issuer, age or energy class; blank for all",
           default="", aliases=("cle", "sector", "secteur")),
)
YEAR = Column("year", "integer", "Calendar year", required=True, minimum=1900, maximum=2200,
              aliases=("annee",))
VALUE = Column("value", "rate", "A decimal, or a level in any unit", required=True,
               aliases=("valeur",))
# fmt: on
_SERIES = [column.name for column in LABELS]


def read_pathway_table(source: Source) -> Dataset:
    """Long, with `year` and `value`, or wide, with a column for each year."""
    if iamc.KIND.recognises(source):
        raise refusal(source.name, Message("is in the IAMC layout: name it as inputs.ngfs"))
    header = find_header(source, (*LABELS, YEAR, VALUE))
    years = {name: year for name in header.others if (year := iamc.year_of(name))}
    if not years or {"year", "value"} & set(header.positions):
        rules = partial(_faults, source.name, ["value"], [*_SERIES, "year"])
        table = read_table(source, (*LABELS, YEAR, VALUE), rules)
        frame = table.frame
    else:
        columns = [Column(name, "rate", "That year's value") for name in years]
        rules = partial(_faults, source.name, list(years), _SERIES)
        table = read_table(source, (*LABELS, *columns), rules)
        frame = table.frame.unpivot(list(years), index=[*_SERIES, ROW], variable_name="year")
        frame = frame.with_columns(pl.col("year").replace_strict(years, return_dtype=pl.Int64))
    frame = _with_plain_keys(frame).drop_nulls("value").select(*SCHEMA, ROW).sort(*_SERIES, "year")
    if frame.is_empty():
        raise refusal(source.name, Message("has a header but no value under it"))
    held = Message("Pathways: {names}", names=list(frame["pathway"].unique(maintain_order=True)))
    return Dataset(KIND.name, source.name, frame, notes=(*table.notes, held))


def _plain_key(kind: Key, key: str) -> str:
    """One spelling for each key. Raises `ValueError` with the cause."""
    if not key:
        return key
    if kind == "none":
        raise ValueError(Message("is not used by this variable; leave it blank"))
    if kind == "energy_class":
        if key.upper() not in ENERGY_CLASSES:
            raise ValueError(Message("is not an energy class from A to G"))
        return key.upper()
    if kind == "issuer" and key.lower() in ISSUERS:
        return key.lower()
    if kind in ("sector", "issuer"):
        try:
            return acpr_sector(key).code
        except ValueError as error:
            if kind == "sector":
                raise
            cause = Message("{cause}, or {issuers:or}", cause=error, issuers=ISSUERS)
            raise ValueError(cause) from error
    whole, limits = (
        key.replace(",", ".").removesuffix(".0"),
        {"age": (0, 130), "maturity": (1, 150)},
    )
    least, most = limits[kind]
    if not (whole.isdecimal() and least <= int(whole) <= most):
        raise ValueError(
            Message(
                "is not a whole age from {least} to {most}"
                if kind == "age"
                else "is not a whole maturity from {least} to {most}",
                least=least,
                most=most,
            )
        )
    return str(int(whole))


def _with_plain_keys(frame: pl.DataFrame) -> pl.DataFrame:
    """Adds `refused`, the cause where a key is not understood."""
    found: list[tuple[str, str, str, str | None]] = []
    for variable, key in frame.select("variable", "key").unique().drop_nulls().rows():
        try:
            found.append((variable, key, _plain_key(VARIABLES[variable].key, key), None))
        except ValueError as error:
            found.append((variable, key, key, str(error)))
    schema = dict.fromkeys(("variable", "key", "plain", "refused"), pl.String)
    keys = pl.DataFrame(found, schema=schema, orient="row")
    joined = frame.join(keys, on=["variable", "key"], how="left", maintain_order="left")
    return joined.with_columns(key=pl.coalesce("plain", "key")).drop("plain")


def _faults(name: str, values: list[str], key: list[str], read: pl.DataFrame) -> Iterator[Fault]:
    frame = _with_plain_keys(read)
    broken = partial(row_faults, frame, name)
    for refused in frame["refused"].drop_nulls().unique(maintain_order=True):
        yield from broken(pl.col("refused") == refused, "key", as_message(refused))
    yield from repeat_faults(frame.drop_nulls("variable"), name, key)
    spellings = {name: plain(name) for name in frame["pathway"].drop_nulls().unique()}
    spelling = pl.col("pathway").replace_strict(spellings, default=None, return_dtype=pl.String)
    first = pl.col("pathway").first().over(spelling)
    for kept in frame.select(first.filter(pl.col("pathway") != first).unique().sort()).to_series():
        cause = Message(
            'differs from "{other}" by case or punctuation alone; use one spelling', other=kept
        )
        yield from broken((first == kept) & (pl.col("pathway") != kept), "pathway", cause)
    for variable in frame["variable"].drop_nulls().unique(maintain_order=True):
        least, most = VARIABLES[variable].least, VARIABLES[variable].most
        wanted = Message(
            "is not above zero"
            if most > 100
            else "is not from {least:g} to {most:g}, as {variable} needs; rates are decimals "
            "(0.01 is 1%)",
            least=least,
            most=most,
            variable=variable,
        )

        for column in values:
            outside = ~pl.col(column).is_between(least, most)
            yield from broken((pl.col("variable") == variable) & outside, column, wanted)


KIND = DatasetKind(
    DATASET_KIND,
    "Climate pathways as a plain table: sectors, rates, spreads, prices and mortality by year",
    read_pathway_table,
    lambda source: has_columns(source, LABELS) and not iamc.KIND.recognises(source),
    {
        "illustrative": illustrative.dataset,
        "acpr-derived-delayed": derived.delayed_transition,
        "acpr-derived-short-term": derived.short_term,
    },
)
