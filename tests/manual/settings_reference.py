"""Run as a module, this writes the tables of docs/assumptions.md from the settings."""

import json
from pathlib import Path

import msgspec
from msgspec.inspect import DictType, LiteralType, Metadata, StructType, type_info

from perenne.company.assumptions import Assumptions

PAGE = Path(__file__).resolve().parents[2] / "docs/assumptions.md"
MARK = "<!-- Below: python -m tests.manual.settings_reference -->\n"


def bare(info):
    return info.type if isinstance(info, Metadata) else info


def described(field):
    """Its default, and what it means."""
    about = (getattr(field.type, "extra_json_schema", None) or {}).get("description", "")
    if isinstance(bare(field.type), LiteralType):
        about += ". One of " + ", ".join(f"`{value}`" for value in bare(field.type).values)
    default = field.default
    blank = default in (None, (), msgspec.NODEFAULT)
    shown = (
        ""
        if blank
        else f"`{default:.4g}`"
        if isinstance(default, float)
        else f"`{json.dumps(msgspec.to_builtins(default))}`"
    )
    return shown, about


def sections(struct, path=""):
    rows, tables = [], []
    for field in struct.fields:
        info, name = bare(field.type), f"{path}{field.name}"
        if isinstance(info, DictType) and isinstance(info.value_type, StructType):
            info, name = info.value_type, f"{name}.NAME"
        if name == "solvency":
            continue  # docs/solvency.md has its keys
        if isinstance(info, StructType):
            tables.extend(sections(info, f"{name}."))
        else:
            rows.append(f"| `{field.name}` | {' | '.join(described(field))} |")
    if rows:
        yield "\n".join(
            [f"## `[{path[:-1]}]`", "", "| Key | Default | Meaning |", "|---|---|---|", *rows]
        )
    yield from tables


def page():
    introduction = PAGE.read_text("utf-8").partition(MARK)[0]
    return introduction + MARK + "\n" + "\n\n".join(sections(type_info(Assumptions))) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
