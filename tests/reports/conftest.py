import pytest

from perenne_api.reports.layout import drawing
from tests.reports.reading import image

BLANK = {
    "svg": b'<svg xmlns="http://www.w3.org/2000/svg" width="487" height="150"/>',
    "png": image(),
}


@pytest.fixture
def undrawn(monkeypatch):
    """Charts take most of a document's time. This leaves them blank, and lists them."""
    charts = []

    def blank(chart, language, width, form):
        charts.append(chart)
        return BLANK[form]

    monkeypatch.setattr(drawing, "picture", blank)
    return charts
