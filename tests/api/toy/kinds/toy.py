"""A kind of study simple enough to work out in one's head, which can be made to wait or to fail.

Own funds are the total amount times the margin; the SCR is the total times the shock.
"""

import datetime
import io
import json
import os
import random
import time
import tomllib
from pathlib import Path

import polars as pl

from perenne.datasets import Dataset, DatasetKind
from perenne.errors import Fault, InputError
from perenne.formats.settings import Settings
from perenne.results import Check, Result
from perenne.studies.core.kinds import Input, StudyKind


class Engine(Settings, frozen=True, kw_only=True):
    scheduler: str | None = None


class Toy(Settings, frozen=True, kw_only=True):
    valuation_date: datetime.date = datetime.date(2025, 12, 31)
    scale: float = 1.0
    gate: str = ""  # Wait until the data folder holds a file of this name.
    behaviour: str = ""
    engine: Engine = Engine()


def read_amounts(source):
    if not source.content.startswith(b"toy_id,"):
        raise InputError(Fault(source.name, "is not a table of amounts"))
    if b"greedy" in source.content[:30]:
        hoard = [b"x" * 100_000_000 for _ in range(8)]
        time.sleep(60 * bool(hoard))
    if b"fatal" in source.content[:30]:
        os._exit(9)
    if b"slow" in source.content[:30]:
        time.sleep(60)
    table = pl.read_csv(
        io.BytesIO(source.content), schema={"toy_id": pl.String, "amount": pl.Float64}
    )
    rows = enumerate(table["amount"], start=2)
    faults = [Fault(source.name, "is negative", n, "amount", f"{x:g}") for n, x in rows if x < 0]
    if faults:
        raise InputError(*faults)
    return Dataset("toy_amounts", source.name, table, notes=("Read as a toy",))


def read_rates(source):
    if not source.content.startswith((b"[toy]", b"{")) or b"shock" not in source.content:
        raise InputError(Fault(source.name, "is not a file of rates"))
    text = source.content.decode()
    document = json.loads(text) if text.startswith("{") else tomllib.loads(text)
    if document["toy"]["shock"] > 1:
        raise InputError(Fault(source.name, "is above 1", column="toy.shock"))
    return Dataset("toy_rates", source.name, document=document)


def calculate(settings, inputs, progress):
    rates = inputs["rates"].document["toy"]
    if rates["year"] != settings.valuation_date.year:
        raise InputError(Fault(inputs["rates"].name, "is of another year", column="toy.year"))
    if (address := settings.engine.scheduler or "").startswith("tcp:"):
        raise InputError(Fault("study", "could not be reached", None, "engine.scheduler", address))
    progress(0.5, "Waiting")
    while settings.gate and not Path(os.environ["PERENNE_HOME"], settings.gate).exists():
        time.sleep(0.02)
        if settings.behaviour != "deaf":
            progress(0.5, "Waiting")
    if settings.behaviour == "crash":
        os._exit(9)
    if settings.behaviour == "bug":
        raise ZeroDivisionError("a mistake in the model")
    scale = random.random() if settings.behaviour == "random" else settings.scale
    values = inputs["amounts"].table.select(
        policy_id="toy_id", best_estimate=pl.col("amount") * scale
    )
    total = values["best_estimate"].sum()
    shocks = pl.DataFrame({"shock": ["toy"], "risk": ["equity"], "size": [-rates["shock"]]})
    return Result(
        {"own_funds": total * rates["margin"], "scr": total * rates["shock"], "total": total},
        {"policy_values": values},
        [Check("solvent", rates["margin"] >= rates["shock"], {"margin": rates["margin"]})],
        ["This is a toy."],
        {"toy_shocks": Dataset("shock_set", "toy shocks", shocks)},
    )


AMOUNTS = DatasetKind(
    "toy_amounts", "Toy amounts", read_amounts, lambda source: source.content.startswith(b"toy_id,")
)
RATES = DatasetKind(
    "toy_rates",
    "Toy rates",
    read_rates,
    lambda source: source.content.startswith(b"[toy]"),
    {
        "flat": lambda: Dataset(
            "toy_rates", "flat", document={"toy": {"year": 2025, "margin": 0.5, "shock": 0.5}}
        )
    },
)
KIND = StudyKind(
    name="toy",
    description="A toy",
    settings=Toy,
    inputs={"amounts": Input(AMOUNTS), "rates": Input(RATES)},
    calculate=calculate,
    tables={"policy_values": "Each amount, scaled"},
    headline=("own_funds", "scr"),
)
