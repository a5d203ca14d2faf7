"""Fictional contracts whose numbers can be searched for, and what a store holds of them."""

import io
import zipfile
from dataclasses import replace

import polars as pl
import sqlalchemy as sa

from perenne.datasets import Dataset
from perenne_db import schema
from perenne_db.contents import results
from perenne_db.contents.datasets import Named
from perenne_db.evidence import packs
from perenne_db.paging import Window
from perenne_db.privacy import accesses
from tests.db.stores import ADMIN, ANALYST, outcome, request

NUMBERS = ["ZK-1001", "ZK-1002", "ZK-1003"]


def portfolio(numbers=NUMBERS, reserve=100.0):
    reserves = [reserve * (1 + at) for at in range(len(numbers))]
    table = pl.DataFrame({"policy_id": numbers, "euro_reserve": reserves})
    return Dataset("policies", "policies.csv", table)


def asked(dataset=None, entity="life"):
    plain = request(entity)
    inputs = {"policies": Named("policies", dataset or portfolio())}
    return replace(plain, inputs=plain.inputs | inputs)


def valued(store, dataset=None, actor=ANALYST):
    """A run in which each contract is worth 110% of its reserve."""
    table = (dataset or portfolio()).table
    values = table.with_columns(best_estimate=1.1 * pl.col("euro_reserve"), age=pl.lit(50))
    tables = {"policy_values": values, "totals": values.select(pl.sum("best_estimate"))}
    return results.save_run(store, actor, asked(dataset, actor.entities[0]), outcome(4.0, tables))


def api(site, user, method, path, **more):
    bearer = {"Authorization": f"Bearer {site.token(user)}"}
    return site.send(None, method, f"/api/v1{path}", headers=bearer, **more)


def everything_in(store):
    """Every row of the database and every table on the disk, as text."""
    with store.reading() as connection:
        rows = [connection.execute(sa.select(t)).all() for t in schema.metadata.sorted_tables]
    home = store.configuration.home
    tables = [pl.read_parquet(path).rows() for path in home.rglob("*.parquet")]
    raw = [path.read_bytes() for path in home.glob("perenne.sqlite*")]
    return repr([[list(map(tuple, table)) for table in rows], tables, raw])


def everything_in_archive(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return repr(
        [
            pl.read_parquet(held).rows() if name.endswith(".parquet") else held
            for name, held in members.items()
        ]
    )


def pack_of(store, run):
    content = io.BytesIO()
    packs.export(store, ADMIN, run, content)
    return content.getvalue()


def recorded(store, **filters):
    """Oldest first."""
    found = accesses.list_accesses(store, ADMIN, Window(1000), **filters).items
    return [(line.actor, line.action, line.subject, line.detail) for line in reversed(found)]
