"""The database's two views of closings, which also hold those that are only approved runs."""

import sqlalchemy as sa

from perenne_db.schema import Words

every_closing = sa.table(
    "bi_closings",
    sa.column("entity", Words),
    sa.column("valuation_date", sa.Date),
    sa.column("state", Words),
    sa.column("company", Words),
    sa.column("appetite_limit", sa.Double),
    sa.column("appetite_target", sa.Double),
    sa.column("valuation", Words),
)

official_runs = sa.table(
    "bi_closing_runs",
    sa.column("entity", Words),
    sa.column("valuation_date", sa.Date),
    sa.column("kind", Words),
    sa.column("run", Words),
)
