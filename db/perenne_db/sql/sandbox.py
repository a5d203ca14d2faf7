"""The process that runs one query: a job comes in as JSON, and a verdict goes out.

Two walls keep a query to its caller's data. Its syntax tree must be one SELECT over the tables
offered; and DuckDB is locked so that it can open their files and no other.
"""

import json
import math
import os
import re
import sys
from collections.abc import Iterator
from typing import Any

import duckdb

_READING_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
_TABLE_FUNCTIONS = {"range", "generate_series", "unnest", "json_each", "json_tree"}
_INTROSPECTION = re.compile(
    r"(duckdb|pg|pragma|sqlite)_.*|current_setting|getenv|getvariable|get_block_size|format_type"
    r"|json_(de)?serialize_.*|write_log"
)
_PLAIN_TYPE = re.compile(
    r"(BOOLEAN|U?(TINY|SMALL|BIG)INT|U?INTEGER|FLOAT|DOUBLE|VARCHAR)(\[\])*"
    r"|DATE|TIMESTAMP( WITH TIME ZONE)?"
)
_DATE = re.compile(r"DATE|TIMESTAMP( WITH TIME ZONE)?")
_NUMBER = re.compile(r"BOOLEAN|U?\w*INT(EGER)?|FLOAT|DOUBLE|DECIMAL\([\d,]*\)")
_ONE_SELECT = "must be exactly one SELECT statement"


class Refused(Exception):
    """The query is not allowed."""


class UnknownTable(Exception):
    """The query names a table that the caller does not have."""


class EndlessDate(Exception):
    """A column of the answer holds a date that Python and spreadsheets do not have."""


def answer(job: dict[str, Any]) -> int:
    """Write the answer's file, and return about how many bytes it takes once unpacked."""
    _limit_process(job["seconds"], job["memory_mb"])
    connection = connect(job["memory_mb"])
    check(connection, job["query"], set(job["tables"]))
    for name, groups in job["tables"].items():
        parts = [
            f"FROM read_parquet({_list(files)}, hive_partitioning = false)" for files in groups
        ]
        connection.sql(f'CREATE VIEW "{name}" AS {" UNION ALL BY NAME ".join(parts)}')
    paths = [path for groups in job["tables"].values() for files in groups for path in files]
    lock(connection, [*paths, job["answer"]])

    # Held as a table first, so that the size of the answer counts against the memory limit.
    connection.sql(job["query"]).limit(job["rows"] + 1).create("_answer")
    [(count,)] = connection.sql("SELECT count(*) FROM _answer").fetchall()
    if count > job["rows"]:
        raise Refused(f"gives more than the limit of {job['rows']:,} rows: aggregate or add LIMIT")
    held = connection.table("_answer")
    columns = ", ".join(map(_portable, held.columns, map(str, held.types)))
    size = _measured(connection, dict(zip(held.columns, map(str, held.types), strict=True)))
    target = _literal(job["answer"])
    connection.sql(f"COPY (SELECT {columns} FROM _answer) TO {target} (USE_TMP_FILE false)")
    return size


def _measured(connection: duckdb.DuckDBPyConnection, types: dict[str, str]) -> int:
    """Eight bytes for each cell, and the length of whatever is not a number or a date."""
    dates = [name for name, kind in types.items() if _DATE.fullmatch(kind)]
    outside = [
        f"bool_or({_quoted(name)} NOT BETWEEN '0001-01-01' AND '9999-12-31 23:59:59.999999')"
        for name in dates
    ]
    lengths = [
        f"sum(strlen(CAST({_quoted(name)} AS VARCHAR)))"
        for name, kind in types.items()
        if not (_NUMBER.fullmatch(kind) or _DATE.fullmatch(kind))
    ]
    asked = ", ".join([*outside, *lengths, f"8 * {len(types)} * count(*)"])
    [found] = connection.sql(f"SELECT {asked} FROM _answer").fetchall()
    for name, endless in zip(dates, found, strict=False):
        if endless:
            raise EndlessDate(name)
    return sum(int(size or 0) for size in found[len(dates) :])


def connect(memory_mb: float) -> duckdb.DuckDBPyConnection:
    return duckdb.connect(
        config={
            "memory_limit": f"{math.ceil(memory_mb)}MB",
            "temp_directory": "",
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
            "enable_external_file_cache": False,
        }
    )


def lock(connection: duckdb.DuckDBPyConnection, paths: list[str]) -> None:
    connection.sql(f"SET allowed_paths = {_list(paths)}")
    connection.sql("SET TimeZone = 'UTC'")
    connection.sql("SET enable_external_access = false")
    connection.sql("SET lock_configuration = true")


def _limit_process(seconds: float, memory_mb: float) -> None:
    """Bound what DuckDB's own accounting misses, and end even if the parent has died."""
    if sys.platform == "win32":
        import threading

        timer = threading.Timer(seconds + 5, os._exit, [1])
        timer.daemon = True
        timer.start()
    else:
        import resource
        import signal

        signal.alarm(math.ceil(seconds) + 5)
        if sys.platform == "linux":
            most = int(2 * memory_mb + 512 + 64 * (os.cpu_count() or 1)) * 2**20
            resource.setrlimit(resource.RLIMIT_DATA, (most, most))


def check(connection: duckdb.DuckDBPyConnection, query: str, tables: set[str]) -> None:
    if "\x00" in query:
        raise Refused("holds a null character")
    [(text,)] = connection.sql(f"SELECT json_serialize_sql({_literal(query)})").fetchall()
    tree = json.loads(text)
    if tree["error"] and tree["error_type"] == "parser":
        raise Refused(tree["error_message"])
    if tree["error"] or len(tree["statements"]) != 1:
        pivot = "; a PIVOT must list its values with IN" if "pivot" in query.lower() else ""
        raise Refused(_ONE_SELECT + pivot)
    nodes = list(_nodes(tree))
    own = {
        entry["key"].lower() for node in nodes for entry in node.get("cte_map", {}).get("map", [])
    }
    for name in own:
        # Outside its scope such a name would be read as a file or a system view.
        if not re.fullmatch(r"[\w ]+", name) or _INTROSPECTION.fullmatch(name):
            raise Refused(f"cannot call a subquery {name}")
    for node in nodes:
        _check_node(node, tables | own)


def _check_node(node: dict[str, Any], tables: set[str]) -> None:
    kind = node.get("type")
    if isinstance(kind, str) and kind.endswith("_NODE") and kind not in _READING_NODES:
        raise Refused(_ONE_SELECT)
    if kind == "BASE_TABLE":
        name = ".".join(node["qualified_name"]["path"])
        if name.lower() not in tables:
            raise UnknownTable(name)
    if kind == "SHOW_REF" and not node["query"]:
        name = node["table_name"].strip('"')
        if name.lower() not in tables | {"tables"}:
            raise UnknownTable(name)
    if kind == "TABLE_FUNCTION":
        name = node["function"].get("function_name", "")
        if name.lower() not in _TABLE_FUNCTIONS:
            raise Refused(f"cannot use {name}(): only the store's tables can be read")
    if _INTROSPECTION.fullmatch(node.get("function_name", "").lower()):
        raise Refused(f"cannot use {node['function_name']}()")


def _nodes(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _nodes(item)


def _portable(name: str, type_name: str) -> str:
    """The column in a type that JSON, CSV and Parquet all carry."""
    column = _quoted(name)
    if _PLAIN_TYPE.fullmatch(type_name):
        return column
    numeric = re.fullmatch(r"(?:DECIMAL\(.*\)|(U?HUGEINT))((?:\[\])*)", type_name)
    target = f"{'BIGINT' if numeric[1] else 'DOUBLE'}{numeric[2]}" if numeric else "VARCHAR"
    return f"CAST({column} AS {target}) AS {column}"


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _list(texts: list[str]) -> str:
    return f"[{', '.join(map(_literal, texts))}]"


def main() -> None:
    job = json.load(sys.stdin.buffer)
    verdict: dict[str, Any] = {}
    try:
        verdict["bytes"] = answer(job)
    except EndlessDate as error:
        verdict["endless"] = str(error)
    except UnknownTable as error:
        verdict["unknown"] = str(error)
    except (duckdb.OutOfMemoryException, MemoryError):
        verdict["error"] = f"needs more than the limit of {job['memory_mb']:g} MB of memory"
    except (duckdb.IOException, duckdb.PermissionException):
        verdict["error"] = "needs a file that cannot be read; `perenne audit verify` names it"
    except RecursionError:
        verdict["error"] = "is nested too deeply"
    except (Refused, duckdb.Error, UnicodeError, TypeError) as error:
        verdict["error"] = str(error)[:2000]
    print(json.dumps(verdict), flush=True)


if __name__ == "__main__":
    main()
