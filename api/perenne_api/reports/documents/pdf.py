"""A paper as PDF, by Typst. Its words reach the template as data, and are never read as markup."""

import base64
from functools import cache
from importlib.resources import files
from pathlib import Path

import matplotlib as mpl
import msgspec
import typst

from perenne_api.reports.documents import paper as papers
from perenne_api.reports.documents.paper import Paper, Pictures
from perenne_api.reports.layout import look

_RASTER = (
    '<svg xmlns="http://www.w3.org/2000/svg" width="{0}" height="{1}">'
    '<image width="{0}" height="{1}" href="data:image/png;base64,{2}"/></svg>'
)


def write(paper: Paper) -> bytes:
    values = msgspec.to_builtins(paper)
    for item, plain in zip(paper.items, values["items"], strict=True):
        if isinstance(item, Pictures):
            for picture, each in zip(item.pictures, plain["pictures"], strict=True):
                each["image"] = picture.image.decode()
    if logo := paper.logo:
        pixels = base64.b64encode(logo.png).decode()
        values["logo"] = {"image": _RASTER.format(logo.width, logo.height, pixels)}
        values["logo"]["width"] = logo.width
    values |= {
        "fonts": look.FONTS,
        "colours": {n.lower(): getattr(look, n) for n in ("INK", "MUTED", "GRID", "NAVY", "RED")},
        "lengths": {
            n.lower(): getattr(papers, n) for n in ("MARGIN", "GUTTER", "PADDING", "INDENT")
        },
    }
    return typst.compile(
        (files(__package__) / "paper.typ").read_bytes(),
        font_paths=_fonts(),
        ignore_system_fonts=True,
        sys_inputs={"paper": msgspec.json.encode(values).decode()},
        timestamp=int(paper.made.timestamp()),
    )


@cache
def _fonts() -> typst.Fonts:
    folders = [look.font_file("Regular").parent, Path(mpl.get_data_path(), "fonts", "ttf")]
    return typst.Fonts(include_system_fonts=False, include_embedded_fonts=False, font_paths=folders)
