"""XTbML, the Society of Actuaries' format for rate tables."""

import math
import re
from xml.etree import ElementTree

import polars as pl

from perenne.datasets import Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.files import decoded_text, refusal, unpacked
from perenne.messages import Message

MAX_CHARACTERS = 20_000_000
MAX_TAGS = 500_000
MAX_DEPTH = 32

_OLDEST = 130
_YEARS = range(1800, 2201)


def is_xtbml(source: Source) -> bool:
    return b"<XTbML" in unpacked(source)[:2000].replace(b"\x00", b"")


def read_xtbml(source: Source) -> tuple[str, pl.DataFrame]:
    """The table's title, and its `generation`, `age` and `value`: a rate, or survivors."""
    source.published_in(qx="plain", age="years")
    text = decoded_text(source)
    if len(text) > MAX_CHARACTERS or re.search("<!(DOCTYPE|ENTITY)", text):
        cause = Message(
            "is XML with a document type or over {limit:,} characters", limit=MAX_CHARACTERS
        )
        raise refusal(source.name, cause)
    if text.count("<") > MAX_TAGS:
        raise refusal(
            source.name,
            Message("is XML with more than the limit of {limit:,} tags", limit=MAX_TAGS),
        )
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(
            Fault(source.name, Message("is not valid XML"), error.position[0])
        ) from error
    level = [root]
    for _ in range(MAX_DEPTH):
        level = [child for element in level for child in element]
    if level:
        raise refusal(
            source.name, Message("is XML nested over {limit} levels deep", limit=MAX_DEPTH)
        )
    tables = root.findall("{*}Table")
    if len(tables) != 1:
        cause = Message(
            "holds {count} tables, not one; select-and-ultimate tables are not read",
            count=len(tables),
        )
        raise refusal(source.name, cause)
    if tables[0].findtext(".//{*}ScalingFactor", "0").strip() not in ("0", ""):
        raise refusal(
            source.name, Message("has a scaling factor, which is not applied; give plain rates")
        )
    content = root.findtext(".//{*}ContentType", "Mortality")
    if not re.search("(?i)mortality|life|CSO", content):
        raise refusal(
            source.name,
            Message("is a table of {content}, not of mortality", content=content.strip()),
        )
    cell_tag = root.tag.replace("XTbML", "Y")
    try:
        points = [
            (axis.get("t"), int(cell.attrib["t"]), float(cell.text))
            for axis in tables[0].iterfind("{*}Values/{*}Axis")
            for cell in axis.iter(cell_tag)
            if cell.text and cell.text.strip()
        ]
        keys = [(outer and int(outer), inner) for outer, inner, _ in points]
    except (KeyError, ValueError) as error:
        raise refusal(
            source.name, Message("has a cell that is not a number: {error}", error=str(error))
        ) from error
    values = [value for _, _, value in points]
    if not values or not all(math.isfinite(value) and value >= 0 for value in values):
        raise refusal(
            source.name, Message("has no values, or some that are negative or not finite")
        )
    # Files name their axes in either order, and sometimes wrongly: the values tell them apart.
    outer, inner = zip(*keys, strict=True)
    generations, ages = (inner, outer) if inner[0] in _YEARS else (outer, inner)
    by_birth = "generation" in content.lower() and all(year in _YEARS for year in generations)
    if not set(ages) <= set(range(_OLDEST + 1)) or not (by_birth or set(generations) == {None}):
        raise refusal(source.name, Message("is not a table by age, or by age and generation"))
    schema = {"generation": pl.Int64, "age": pl.Int64, "value": pl.Float64}
    title = root.findtext(".//{*}TableName", "").strip()
    return title, pl.DataFrame([generations, ages, values], schema, orient="col")
