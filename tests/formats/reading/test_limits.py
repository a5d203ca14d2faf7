"""Input beyond the stated limits is refused by a process whose memory is capped."""

import gzip
import io
import json
import os
import subprocess
import sys
import zipfile

import polars as pl
import pytest

from tests.formats.writing import workbook, zipped

HEADER = b"policy_id,product,sex,age,euro_reserve\n"
HEADROOM = 500_000_000
"""Bytes that the reader may take, once its libraries are loaded."""

READER = f"""
import json, re, resource, sys
from pathlib import Path
import perenne

folder = Path(sys.argv[1])
perenne.read(folder / "sound")
held = int(re.search(r"VmData:\\s+(\\d+)", Path("/proc/self/status").read_text())[1]) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (held + {HEADROOM},) * 2)
try:
    bytearray(2 * {HEADROOM})
except MemoryError:
    print(json.dumps(["capped", ""]))
for name, kind in json.loads(sys.argv[2]).items():
    try:
        perenne.read(folder / name, kind)
    except perenne.InputError as error:
        print(json.dumps([name, str(error)]), flush=True)
"""


def zip_of_a_gigabyte():
    content = io.BytesIO()
    with (
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("policies.csv", "w") as member,
    ):
        for _ in range(60):
            member.write(bytes(1 << 24))
    return content.getvalue()


def endless_parquet():
    content = io.BytesIO()
    pl.select(policy_id=pl.repeat(True, 20_000_001)).write_parquet(content)
    return content.getvalue()


def spread_out_workbook():
    return workbook(top=1_000_000, left=10_000, sheet=[["policy_id"]]).content


GZIP = gzip.compress(b"1" * (1 << 24))
ENTITY = b'<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><XTbML>&b;</XTbML>'
CASES = {
    "gzip": (None, lambda: GZIP * 200, "unpacks to more than"),
    "zip": (None, zip_of_a_gigabyte, "unpacks to more than"),
    "gzips": (None, lambda: zipped(**{f"f{n}": GZIP for n in range(99)}).content, "unpacks to"),
    "members": (None, lambda: zipped(**{f"f{n}": "" for n in range(2001)}).content, "2,000 files"),
    "rows": ("policies", lambda: HEADER + b"\n" * 20_000_001, "the limits are"),
    "columns": (None, lambda: b"a," * 6000 + HEADER, "the limits are"),
    "line": ("policies", lambda: HEADER + b"1,a,F,5,5\n" * 200 + b"," * 30_000_000, "a line over"),
    "parquet": ("policies", endless_parquet, "the limits are"),
    "rectangle": ("policies", spread_out_workbook, "cells spread over"),
    "settings": ("assumptions", lambda: b"#" * 2_000_001, "bytes that settings may take"),
    "dotted": ("assumptions", lambda: b"a." * 500_000 + b"a = 1", "nested over"),
    "inline": ("mapping", lambda: b"x = {" + b'"a".' * 400_000 + b"a = 1}", "nested over"),
    "arrays": ("assumptions", lambda: b"a = " + b"[" * 40 + b"]" * 40, "nested over"),
    "json": ("assumptions", lambda: b'{"a":' * 300_000, "nested over"),
    "entities": (None, lambda: ENTITY, "document type"),
    "tags": (None, lambda: b"<XTbML>" + b"<a>" * 6_000_000, "500,000 tags"),
    "depth": (None, lambda: b"<XTbML>" + b"<a>" * 99 + b"</a>" * 99 + b"</XTbML>", "nested over"),
}


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the cap on memory is Linux's")
    folder = tmp_path_factory.mktemp("limits")
    (folder / "sound").write_bytes(HEADER + b"1,a,F,50,5\n")
    for name, (_, content, _) in CASES.items():
        (folder / name).write_bytes(content())
    kinds = json.dumps({name: case[0] for name, case in CASES.items()})
    command = [sys.executable, "-c", READER, str(folder), kinds]
    environment = os.environ | {"POLARS_MAX_THREADS": "2"}
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    return dict(map(json.loads, done.stdout.splitlines()))


def test_the_cap_binds(refusals):
    assert "capped" in refusals


@pytest.mark.parametrize("name", CASES)
def test_input_beyond_a_limit_is_refused(refusals, name):
    assert CASES[name][2] in refusals[name]
