"""Typed settings from TOML or JSON, with every fault reported at once."""

import difflib
import math
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, TypeVar, get_args, get_origin

import msgspec
from msgspec import Meta

from perenne.datasets import Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.files import as_utf8

T = TypeVar("T")
KeyPath = tuple[str, ...]

MAX_SETTINGS_BYTES = 2_000_000
MAX_NESTING = 32

_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^[ \t\[]*+|[{{,][ \t]*+)(?:{_KEY_PART}){{{MAX_NESTING}}}", re.M)
"""The TOML parser's memory grows with the square of a dotted key's length."""
_TOO_DEEP = f"has settings nested over {MAX_NESTING} levels deep"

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
    text = as_utf8(source.name, source.content)[0].decode()
    if _LONG_KEY.search(text):
        raise InputError(Fault(source.name, _TOO_DEEP))
    try:
        values = tomllib.loads(text)
    except RecursionError as error:
        raise InputError(Fault(source.name, _TOO_DEEP)) from error
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        cause = f"is not valid TOML: {error}"
        raise InputError(Fault(source.name, cause, int(line[1]) if line else None)) from error
    return _shallow(values, source.name), text


def parse_settings(source: Source) -> tuple[dict[str, Any], str]:
    """Like `parse_toml`, for a file that may hold the same keys in JSON."""
    _check_size(source)
    if not source.content.lstrip().startswith(b"{"):
        return parse_toml(source)
    try:
        values = msgspec.json.decode(source.content)
    except RecursionError as error:
        raise InputError(Fault(source.name, _TOO_DEEP)) from error
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(Fault(source.name, f"is not valid JSON: {error}")) from error
    return _shallow(values, source.name), ""


def parse_change(text: str, source: str) -> tuple[str, Any]:
    """KEY=VALUE. A value that is not TOML is taken as text, so that names need no quotes."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip() or key.count(".") >= MAX_NESTING:
        raise InputError(Fault(source, "is not of the form KEY=VALUE", value=text))
    try:
        content = f"value = {value}".encode(errors="replace")
        return key.strip(), parse_toml(Source(source, content))[0]["value"]
    except InputError:
        return key.strip(), value.strip()


def _check_size(source: Source) -> None:
    if len(source.content) > MAX_SETTINGS_BYTES:
        cause = f"is over the {MAX_SETTINGS_BYTES:,} bytes that settings may take"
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
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(choices)}"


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
        yield path, str(value), "is not a finite number"
        return
    try:
        msgspec.convert(value, expected, str_keys=True)
    except msgspec.ValidationError as error:
        shown = None if isinstance(value, Mapping) else str(value)
        yield path, shown, _cause(error, value, _bare(expected))


def _inner_faults(
    value: Any, expected: Any, path: KeyPath
) -> Iterator[tuple[KeyPath, str | None, str]]:
    arguments = get_args(expected)
    if isinstance(value, Mapping) and get_origin(expected) is dict:
        for key, item in value.items():
            yield from _faults(item, arguments[1], (*path, str(key)))
    elif isinstance(value, list) and (get_origin(expected) is list or arguments[1:] == (...,)):
        for position, item in enumerate(value, start=1):
            yield from _faults(item, arguments[0], (*path, str(position)))
    elif isinstance(value, Mapping) and isinstance(expected, msgspec.StructMeta):
        fields = {field.encode_name: field for field in msgspec.structs.fields(expected)}  # type: ignore[arg-type]
        for key, item in value.items():
            if key in fields:
                yield from _faults(item, fields[key].type, (*path, key))
            else:
                yield (*path, key), None, f"unknown setting; {suggestion(key, list(fields))}"
        for key, field in fields.items():
            if field.required and key not in value:
                yield (*path, key), None, "this setting is required"


def _cause(error: msgspec.ValidationError, value: Any, expected: Any) -> str:
    message = str(error).replace("`", "")
    if isinstance(value, Mapping):
        return message
    if message.startswith("Invalid enum value") and get_args(expected):
        return f"is not one of {', '.join(dict.fromkeys(map(str, get_args(expected))))}"
    limit = re.fullmatch(r"Expected float <=? (\S+)", message)
    if limit and float(limit[1]) <= 2 and value / 100 <= float(limit[1]):
        return f"is above {limit[1]}; rates are decimals, so write {value / 100:g} for {value:g}%"
    return f"is not valid: {message[0].lower()}{message[1:]}"


def changed_keys(settings: Settings, keys: Iterable[str]) -> list[str]:
    """Those of the keys that are not at their default."""
    defaults = {
        field.name: field.default
        if field.default_factory is msgspec.NODEFAULT
        else field.default_factory()
        for field in msgspec.structs.fields(settings)
    }
    return [key for key in keys if getattr(settings, key) != defaults[key]]
