"""What was read from the histories, and what was left out."""

import datetime
from dataclasses import dataclass, field

import polars as pl

from perenne.calibration.history.quotes import Quotes
from perenne.market.statistics.estimators import Dates
from perenne.results import Result

TABLES = {"history_log": "Each series read, and each count of values left out, with the reason"}


@dataclass
class Log:
    rows: list[tuple[str, str, str, int, datetime.date, datetime.date, bool]] = field(
        default_factory=list
    )
    warnings: list[str] = field(default_factory=list)

    def add(self, series: Quotes, what: str, dates: Dates, dropped: bool = True) -> None:
        if len(dates):
            first, last = dates[0].item(), dates[-1].item()
            self.rows.append((series.source, series.name, what, len(dates), first, last, dropped))

    def result(self) -> Result:
        schema = ["source", "series", "event", "count", "first_date", "last_date", "dropped"]
        rows = pl.DataFrame(list(dict.fromkeys(self.rows)), schema=schema, orient="row")
        tables = {"history_log": rows} if self.rows else {}
        return Result(tables=tables, warnings=list(dict.fromkeys(self.warnings)))
