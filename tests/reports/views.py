"""Runs to report on."""

import datetime
from html.parser import HTMLParser

from perenne_api.reports import ApprovalView, InputView, RunView

NOW = datetime.datetime(2026, 1, 20, 9, 30, tzinfo=datetime.UTC)
MARKUP = '</script><img src=x onerror="window.broken=1"><b>{x}</b>'


def view_of(kind, result, **changes):
    values = {
        "run": "a1b2c3",
        "kind": kind,
        "author": "analyst",
        "created_at": NOW,
        "engine_version": "0.1.0",
        "source_hash": "5" * 64,
        "study": {"kind": kind, "valuation_date": "2025-12-31", "scenarios": {"count": 1000}},
        "inputs": [InputView("policies", "policies.csv", 3, "d" * 64)],
        "approvals": [ApprovalView("approved", "reviewer", NOW, "Agreed with the accounts")],
        "result": result,
    }
    return RunView(**values | changes)


class Page(HTMLParser):
    """A page's tags, its visible text, and the text of each table row."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.parts, self.rows, self._inside = [], [], [], None
        self.feed(html)
        self.text = " ".join(self.parts).replace("\xa0", " ")

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self._inside = tag
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        self._inside = None

    def handle_data(self, data):
        if self._inside not in ("script", "style") and data.strip():
            self.parts.append(data.strip())
            if self._inside == "td":
                self.rows[-1].append(data.strip().replace("\xa0", " "))

    def row(self, first):
        return next(row[1:] for row in self.rows if row[:1] == [first])
