"""Typed settings from TOML or JSON, with every fault reported at once."""

import difflib
import math
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import msgspec
from msgspec import Meta

from perenne.datasets import Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.files import as_utf8
from perenne.messages import Message, as_message

T = TypeVar("T")
KeyPath = tuple[str, ...]

MAX_SETTINGS_BYTES = 2_000_000
MAX_NESTING = 32

_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^[ \t\[]*+|[{{,][ \t]*+)(?:{_KEY_PART}){{{MAX_NESTING}}}", re.M)
"""The TOML parser's memory grows with the square of a dotted key's length."""
_TOO_DEEP = Message("has settings nested over {limit} levels deep", limit=MAX_NESTING)
_SPACES = re.compile(
    r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|([\u00a0\u202f\u2007\u2009])|[\u200b\ufeff]"""
)
"""Quoted text, or else a space that a word processor put before = or after a figure."""

Share = Annotated[float, Meta(ge=0, le=1)]
Rate = Annotated[float, Meta(ge=-0.2, le=0.2)]
Charge = Annotated[float, Meta(ge=0, le=0.2)]
Amount = Annotated[float, Meta(ge=0, le=1e15)]


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The base of every table of settings. Subclasses repeat `frozen=True, kw_only=True`.

    A rule that joins several keys raises `ValueError` in `__post_init__`.
    """


def doc(description: str) -> Meta:
    """Help for a setting, shown in the reference and in forms."""
    return Meta(description=description)


def parse_toml(source: Source) -> tuple[dict[str, Any], str]:
    """The file's values, and its text for `decode` to find lines in."""
    _check_size(source)
    text = _with_plain_spaces(as_utf8(source.name, source.content)[0].decode())
    if _LONG_KEY.search(text):
        raise InputError(Fault(source.name, _TOO_DEEP))
    try:
        values = tomllib.loads(text)
    except RecursionError as error:
        raise InputError(Fault(source.name, _TOO_DEEP)) from error
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        row = int(line[1]) if line else None
        cause = _syntax_cause(str(error), "".join(text.split("\n")[row - 1 : row]) if row else "")
        raise InputError(Fault(source.name, cause, row, setting=True)) from error
    return _shallow(values, source.name), text


def _with_plain_spaces(text: str) -> str:
    if text.isascii():
        return text
    return _SPACES.sub(lambda found: found[1] or " " * bool(found[2]), text)


def _syntax_cause(error: str, line: str) -> str:
    """The parser's words, with what a word processor or a French habit did to the line."""
    bare = re.sub(r""""[^"]*"|#.*""", "", line)
    cause = Message("is not valid TOML: {error}", error=error)
    if re.search("[“”«»‘’]", bare):
        return Message("{cause}; type straight quotes in place of curly ones", cause=cause)
    if re.search(r"=\s*[-+−]?[0-9]+(,[0-9]+| [0-9]{3}|(\.[0-9]+)? ?%)|=\s*[−–]", bare):
        return Message(
            "{cause}; write numbers as -0.015 or 1500000, with no comma, space or per cent sign",
            cause=cause,
        )
    return cause


def parse_settings(source: Source) -> tuple[dict[str, Any], str]:
    """Like `parse_toml`, for a file that may hold the same keys in JSON."""
    _check_size(source)
    content = as_utf8(source.name, source.content)[0]
    if not content.lstrip().startswith(b"{"):
        return parse_toml(source)
    try:
        values = msgspec.json.decode(_with_plain_spaces(content.decode()))
    except RecursionError as error:
        raise InputError(Fault(source.name, _TOO_DEEP)) from error
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        cause = Message("is not valid JSON: {error}", error=str(error))
        raise InputError(Fault(source.name, cause)) from error
    return _shallow(values, source.name), ""


def parse_change(text: str, source: str) -> tuple[str, Any]:
    """KEY=VALUE. A value that is not TOML is taken as text, so that names need no quotes."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip() or key.count(".") >= MAX_NESTING:
        raise InputError(Fault(source, Message("is not of the form KEY=VALUE"), value=text))
    try:
        content = f"value = {value}".encode(errors="replace")
        return key.strip(), parse_toml(Source(source, content))[0]["value"]
    except InputError:
        return key.strip(), value.strip()


def _check_size(source: Source) -> None:
    if len(source.content) > MAX_SETTINGS_BYTES:
        cause = Message(
            "is over the {limit:,} bytes that settings may take", limit=MAX_SETTINGS_BYTES
        )
        raise InputError(Fault(source.name, cause))


def _shallow(values: dict[str, Any], name: str) -> dict[str, Any]:
    level: list[Any] = [values]
    for _ in range(MAX_NESTING + 1):
        inner = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise InputError(Fault(name, _TOO_DEEP))
    return values


def decode(values: Mapping[str, Any], into: type[T], source: str, text: str = "") -> T:
    """Convert plain values to typed settings, or raise every fault."""
    faults = [
        Fault(source, cause, line_of(path, text), ".".join(path) or None, value, setting=True)
        for path, value, cause in _faults(values, into, ())
    ]
    if faults:
        raise InputError(*faults)
    return msgspec.convert(values, into, str_keys=True)


def encode(settings: Settings) -> dict[str, Any]:
    """Plain JSON values, defaults included, from which `decode` gives the settings back."""
    values: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(settings))
    return values


def with_values(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy in which each dotted key of `changes` is set. A list's items count from 1."""
    changed = dict(values)
    for key, value in changes.items():
        head, _, rest = key.partition(".")
        inner = changed.get(head)
        table = inner if isinstance(inner, Mapping) else {}
        items = {str(n): item for n, item in enumerate(inner, 1)} if isinstance(inner, list) else {}
        if rest.partition(".")[0] in items:
            changed[head] = list(with_values(items, {rest: value}).values())
        else:
            changed[head] = with_values(table, {rest: value}) if rest else value
    return changed


def suggestion(name: str, choices: list[str]) -> str:
    """The end of a message about an unknown name."""
    close = difflib.get_close_matches(name, choices, n=1)
    if close:
        return Message("did you mean {name}?", name=close[0])
    return Message("choose from {choices}", choices=choices)


def choose(choices: Sequence[str]) -> str:
    """The end of a message about a cell that may be blank."""
    return (
        Message("choose from {choices}", choices=choices) if choices else Message("leave it blank")
    )


def line_of(path: KeyPath, text: str) -> int | None:
    """The line of a TOML text that comes closest to setting a key."""
    best: tuple[int, int | None] = (0, None)
    table: KeyPath = ()
    for number, line in enumerate(text.splitlines(), start=1):
        match = re.match(r"\s*(?:\[+([^\]=]+)\]+|([^#=\[]+)=)", line)
        if match:
            key = tuple(part.strip(" \t\"'") for part in (match[1] or match[2]).split("."))
            table = key if match[1] else table
            here = key if match[1] else table + key
            if here == path[: len(here)] and len(here) > best[0]:
                best = (len(here), number)
    return best[1]


def _bare(annotation: Any) -> Any:
    """The type without its constraints or its `| None`."""
    arguments = get_args(annotation)
    if get_origin(annotation) is Annotated:
        return _bare(arguments[0])
    if len(arguments) == 2 and arguments[1] is type(None):
        return _bare(arguments[0])
    return annotation


def _faults(value: Any, expected: Any, path: KeyPath) -> Iterator[tuple[KeyPath, str | None, str]]:
    inner = list(_inner_faults(value, _bare(expected), path))
    yield from inner
    if inner:
        return
    if isinstance(value, float) and not math.isfinite(value):
        yield path, str(value), Message("is not a finite number")
        return
    try:
        msgspec.convert(value, expected, str_keys=True)
    except msgspec.ValidationError as error:
        shown = None if isinstance(value, Mapping) else str(value)
        yield path, shown, _cause(error, value, _bare(expected))


@cache
def _fields_of(struct: Any) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(struct)}


def _inner_faults(
    value: Any, expected: Any, path: KeyPath
) -> Iterator[tuple[KeyPath, str | None, str]]:
    arguments = get_args(expected)
    if isinstance(value, Mapping) and get_origin(expected) is dict:
        names = get_args(arguments[0]) if get_origin(arguments[0]) is Literal else ()
        for key, item in value.items():
            if names and str(key) not in map(str, names):
                yield path, str(key), Message("is not one of {choices}", choices=names)
            yield from _faults(item, arguments[1], (*path, str(key)))
    elif isinstance(value, list) and (get_origin(expected) is list or arguments[1:] == (...,)):
        for position, item in enumerate(value, start=1):
            yield from _faults(item, arguments[0], (*path, str(position)))
    elif isinstance(value, Mapping) and isinstance(expected, msgspec.StructMeta):
        fields = _fields_of(expected)
        for key, item in value.items():
            if key in fields:
                yield from _faults(item, fields[key].type, (*path, key))
            else:
                advice = suggestion(key, list(fields))
                yield (*path, key), None, Message("unknown setting; {advice}", advice=advice)
        for key, field in fields.items():
            if field.required and key not in value:
                yield (*path, key), None, Message("this setting is required")


def _cause(error: msgspec.ValidationError, value: Any, expected: Any) -> str:
    message = str(error).replace("`", "")
    if isinstance(error.__cause__, ValueError) and isinstance(value, Mapping):
        return as_message(error.__cause__)  # A rule among the keys of one table.
    if message.startswith("Invalid enum value") and get_args(expected):
        choices = list(dict.fromkeys(map(str, get_args(expected))))
        return Message("is not one of {choices}", choices=choices)
    limit = re.fullmatch(r"Expected float <=? (\S+)", message)
    if limit and float(limit[1]) <= 2 and value / 100 <= float(limit[1]):
        return Message(
            "is above {limit}; rates are decimals, so write {decimal:typed} for {written:typed}%",
            limit=limit[1],
            decimal=value / 100,
            written=value,
        )
    return Message("is not valid: {reason}", reason=_reason(message))


def _reason(message: str) -> str:
    """What msgspec expected, as a message where it has one of the usual forms."""
    if found := re.fullmatch(r"Expected (int|float) ([<>]=? \S+)", message):
        return Message("expected {type} {bound}", type=found[1], bound=found[2])
    if found := re.fullmatch(r"Expected (\w+) of length ([<>]?=? ?\d+)", message):
        return Message("expected {type} of length {bound}", type=found[1], bound=found[2])
    if found := re.fullmatch(r"Expected ([\w |]+), got (\w+)", message):
        return Message("expected {type}, got {other}", type=found[1], other=found[2])
    if message == "Invalid RFC3339 encoded date":
        return Message("write a date as YYYY-MM-DD")
    return message[0].lower() + message[1:]


def changed_keys(settings: Settings, keys: Iterable[str]) -> list[str]:
    """Those of the keys that are not at their default."""
    defaults = {
        field.name: field.default
        if field.default_factory is msgspec.NODEFAULT
        else field.default_factory()
        for field in _fields_of(type(settings)).values()
    }
    return [key for key in keys if getattr(settings, key) != defaults[key]]
