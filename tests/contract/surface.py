"""What is declared public. Record it with `python -m tests.contract.surface`."""

import dataclasses
import functools
import importlib
import inspect
import json
import re
import sys
import tempfile
from pathlib import Path

import msgspec
import sqlalchemy as sa
from cyclopts import validators
from litestar.testing import TestClient

import perenne
import perenne.solvency
from perenne.company.assumptions import Assumptions
from perenne.datasets import Reading
from perenne.formats.reading.columns import Column
from perenne.studies.core.kinds import dataset_kinds, study_kind, study_kind_names
from perenne_api.cli import application
from perenne_api.http.application import create_app
from perenne_api.operations.provider import Provider
from perenne_api.web.pages.oversight.governance import ACTIONS
from perenne_db.access import operator
from perenne_db.configuration import Configuration, Limits
from perenne_db.operations.controls import CONTROLS
from perenne_db.sql.catalogue import list_tables
from perenne_db.store import Store
from tests.contract.facts import CHOICE, REQUIRED, record

BOUNDS = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}
BOUNDS |= {f"min{of}": "length >=" for of in ("Length", "Items", "Properties")}
BOUNDS |= {f"max{of}": "length <=" for of in ("Length", "Items", "Properties")}
BOUNDS |= {"pattern": "matches"}
PYTHON = {
    "perenne": " ".join(perenne.__all__),
    "perenne.notebook": "Calculation.report",
    "perenne.solvency": " ".join(perenne.solvency.__all__),
    "perenne_db.access": "operator",
    "perenne_db.sql.query": "query",
    "perenne_db.store": "Store.open",
}
INTERNAL = {
    "Fault": "setting to_message to_record worded",
    "Correlation": "aggregate_each allocate_each split",
}
"""Members that the manual does not offer, and that are therefore not promised."""
READ_ONLY = {"Finding": "about code figures in_language message severity"}
"""The members of a class that users are given, and do not build."""
BORROWED = {"protection": "POLICY_COLUMNS", "movements": "_OF_POLICIES"}
"""The columns of another kind, of which this one takes only some."""
ROOT = Path(__file__).resolve().parents[2]
OTHER_READERS = {"curve": "market.curve_tables", "scenario_set": "market.scenario_files"}
"""The module of `perenne.formats` that holds a kind's columns, where its reader's does not."""


def target_of(reference, root):
    return functools.reduce(dict.get, reference.split("/")[1:], root)


def options_of(schema):
    return schema.get("anyOf") or schema.get("oneOf") or []


def types_of(schema):
    types = schema.get("format") or schema.get("type") or ("enum" in schema and "choice")
    return types if isinstance(types, list) else [types or "any"]


def parts_of(schema, path):
    """The keys and items within a JSON Schema: each one's path, schema and being required."""
    for name, inner in schema.get("properties", {}).items():
        yield f"{path}.{name}".lstrip("."), inner, name in schema.get("required", ())
    parts = {".*": schema.get("additionalProperties"), "[]": schema.get("items")}
    parts |= {f"[{at}]": item for at, item in enumerate(schema.get("prefixItems", ()))}
    for suffix, inner in parts.items():
        if isinstance(inner, dict) and inner:
            yield path + suffix, inner, False


def keys(schema, root, path="", note="", within=()):
    """The lines that describe what a caller may send, by dotted key."""
    if "default" in schema:
        note = f" = {json.dumps(schema['default'], ensure_ascii=False)}"
    if reference := schema.get("$ref"):
        target = target_of(reference, root)
        if isinstance(values := schema.get("default"), dict):  # Key by key, so that more may come.
            properties = target["properties"].items()
            given = {k: v | {"default": values[k]} for k, v in properties if k in values}
            target, note = target | {"properties": target["properties"] | given}, ""
        if reference not in within:
            yield from keys(target, root, path, note, (*within, reference))
    elif options := options_of(schema):
        shared = {key: schema[key] for key in ("default", *BOUNDS) if key in schema}
        for option in options:
            yield from keys(option | shared, root, path, note, within)
    else:
        for name in types_of(schema) if path else ():
            if name != "null":
                yield f"{path}: {name}{note}"
                yield from (
                    f"{path}: {name} {BOUNDS[b]} {schema[b]}" for b in BOUNDS & schema.keys()
                )
            elif note != " = null" and path.split()[0] not in ("query", "header"):
                yield f"{path}{CHOICE}null"
        yield from (f"{path}{CHOICE}{choice}" for choice in schema.get("enum", ()))
        names = schema.get("propertyNames", {}).get("enum", ())
        yield from (f"{path} key{CHOICE}{name}" for name in names)
        for place, inner, required in parts_of(schema, path):
            yield from keys(inner, root, place, REQUIRED * required, within)


def answered(schema, root, path="body", certain=True):
    """The lines that describe what a caller gets. What is `always` there is never null either."""
    if reference := schema.get("$ref"):
        yield from answered(target_of(reference, root), root, path, certain)
    elif options := options_of(schema):
        for option in options:
            yield from answered(option, root, path, certain=False)
    else:
        types = types_of(schema)
        yield from (f"{name}{CHOICE}{path}" for name in types if name != "null")
        if certain and "null" not in types:
            yield f"always{CHOICE}{path}"
        yield from (f"{path}{CHOICE}{choice}" for choice in schema.get("enum", ()))
        for place, inner, required in parts_of(schema, path):
            yield from answered(inner, root, place, required)


def settings(structure):
    schema = msgspec.json.schema(structure)
    yield from keys(schema, schema)


def default(value):
    return f" = {getattr(value, '__name__', None) or repr(value)}"


def between(key, least, most):
    bounds = {">=": least, "<=": most}
    return [f"{key} {sign} {value}" for sign, value in bounds.items() if value is not None]


def commands(top, words=()):
    app = functools.reduce(lambda group, word: group[word], words, top)
    names = [name for name in app if not name.startswith("-")]
    for name in names:
        yield from commands(top, (*words, name))
    if names:
        return
    lines = ["exists"]
    for argument in app.assemble_argument_collection(default_parameter=top.default_parameter):
        field = argument.field_info
        note = "" if field.default is field.empty else default(field.default)
        note = REQUIRED if argument.required else note
        positional = argument.index is not None
        spellings = [f"argument {argument.index + 1}"] if positional else argument.names
        lines += [f"{name}{': flag' * argument.is_flag()}{note}" for name in spellings]
        for check in argument.parameter.validator:
            if isinstance(check, validators.Number):
                lines += [
                    f"{spellings[0]}: number",
                    *between(f"{spellings[0]}: number", check.gte, check.lte),
                ]
        lines += [f"{spellings[0]}{CHOICE}{choice}" for choice in argument.get_choices() or ()]
    yield f"command {' '.join(words)}", lines


def studies():
    for kind in map(study_kind, study_kind_names()):
        lines = [*settings(kind.settings), *(f"result table{CHOICE}{name}" for name in kind.tables)]
        for role, entry in kind.inputs.items():
            lines.append(f"inputs.{role}: {entry.kind.name}{REQUIRED * entry.required}")
        yield f"study {kind.name}", lines
    yield "settings assumptions", settings(Assumptions)
    yield "settings reading", settings(Reading)
    limits = dataclasses.asdict(Limits()).items()
    yield "settings limits", [f"PERENNE_{name.upper()}{default(value)}" for name, value in limits]


def operations():
    """What an admin sets outside a study."""
    sources = (path for top in ("api", "db", "domain") for path in (ROOT / top).rglob("*.py"))
    read = {n for path in sources for n in re.findall(r'"(PERENNE_\w+)"', path.read_text("utf-8"))}
    yield "settings environment", [f"variable{CHOICE}{name}" for name in read]
    yield "settings single sign-on", settings(Provider)
    for name, control in CONTROLS.items():
        key = f"{name}: number"
        yield "settings controls", [key, *between(key, control.least, control.most)]
    yield "answer audit events", [f"action{CHOICE}{action}" for action in ACTIONS]


def inputs():
    for name, kind in dataset_kinds().items():
        module = sys.modules[kind.read.__module__]
        if name in OTHER_READERS:
            module = importlib.import_module(f"perenne.formats.{OTHER_READERS[name]}")
        lines = ["exists", *(f"builtin{CHOICE}{builtin}" for builtin in kind.builtins)]
        for value in (v for label, v in vars(module).items() if label != BORROWED.get(name)):
            items = value.values() if isinstance(value, dict) else value
            for column in items if isinstance(value, dict | tuple | list) else [value]:
                if isinstance(column, Column):
                    note = "" if column.default is None else default(column.default)
                    lines.append(f"{column.name}: {column.type}{note}{REQUIRED * column.required}")
                    lines += between(
                        f"{column.name}: {column.type}", column.minimum, column.maximum
                    )
                    lines += [f"{column.name}{CHOICE}{choice}" for choice in column.choices]
                    lines += [f"{column.name} header{CHOICE}{alias}" for alias in column.aliases]
        yield f"input {name}", lines


def routes(store):
    with TestClient(create_app(store)) as client:
        document = client.get("/schema/openapi.json").json()
        exposed = re.findall(r"^# TYPE (perenne_\w+) (\w+)", client.get("/metrics").text, re.M)
    own = [(name, kind) for name, kind in exposed if not name.endswith("_created")]
    yield "answer GET /metrics", [f"{kind}{CHOICE}{name}" for name, kind in own]
    for path, methods in document["paths"].items():
        if not path.startswith(("/api/v1", "/health", "/ready")):
            continue
        for method, operation in methods.items():
            lines = [f"status{CHOICE}{code}" for code in operation["responses"] if code < "300"]
            for item in operation.get("parameters", ()):
                name, mark = f"{item['in']} {item['name']}", REQUIRED * item.get("required", False)
                lines += keys(item["schema"], document, name, mark)
            if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
                lines += keys(body["schema"], document, "body")
            yield f"route {method.upper()} {path}", lines
            for code, response in operation["responses"].items():
                subject = f"answer {method.upper()} {path}" if code < "300" else "answer to a fault"
                for media_type, content in response.get("content", {}).items():
                    shape = answered(content["schema"], document) if "json" in media_type else ()
                    yield subject, [f"media type{CHOICE}{media_type}", *shape]


def tables(store):
    for table in list_tables(store, operator()):
        types = table.column_types.items()
        yield f"table {table.name}", [f"{kind.split('(')[0]}{CHOICE}{name}" for name, kind in types]
    database = sa.inspect(store.engine)
    for view in database.get_view_names():
        yield f"view {view}", [f"column{CHOICE}{c['name']}" for c in database.get_columns(view)]


def python_names():
    for module, names in PYTHON.items():
        for name in names.split():
            thing = importlib.import_module(module)
            for part in name.split("."):
                thing = getattr(thing, part)
            hidden = INTERNAL.get(name, "").split()
            parameters = {} if name in READ_ONLY else inspect.signature(thing).parameters
            lines = ["exists"]
            for at, parameter in enumerate(parameters.values(), start=1):
                place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else at
                note = REQUIRED if parameter.default is parameter.empty else ""
                if parameter.name not in hidden:
                    lines.append(f"{parameter.name}: {place}{note or default(parameter.default)}")
            offered = members_of(name, thing) - {*parameters, *hidden}
            yield f"python {module}.{name}", lines + [f"member{CHOICE}{each}" for each in offered]


def members_of(name, thing):
    if name in READ_ONLY:
        return {*dir(thing), *thing.__annotations__} & set(READ_ONLY[name].split())
    if not dataclasses.is_dataclass(thing):
        return set()
    members = {*vars(thing), *(field.name for field in dataclasses.fields(thing))}
    return {member for member in members if not member.startswith("_")}


def current():
    with tempfile.TemporaryDirectory() as home, Store.open(Configuration(Path(home))) as store:
        parts = [commands(application()), studies(), operations(), inputs(), python_names()]
        parts += [routes(store), tables(store)]
        return {(subject, line) for part in parts for subject, lines in part for line in lines}


if __name__ == "__main__":
    record("surface", current)
