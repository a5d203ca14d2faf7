"""An empty Word document with the paper's styles and font. Changing a style changes the whole."""

import uuid
from typing import Any, NamedTuple

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.opc.packuri import PackURI
from docx.opc.part import Part
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Pt, RGBColor

from perenne_api.reports.documents.paper import MARGIN, PADDING
from perenne_api.reports.layout import look
from perenne_api.reports.layout.look import GRID, INK, MUTED, NAVY, RED

_AMBER, _GREEN, _WHITE = "#8a5a12", "#1f6b4a", "#ffffff"


class _Style(NamedTuple):
    size: float
    colour: str = INK
    bold: bool = False
    before: float = 0
    after: float = 0
    with_next: bool = False


_PARAGRAPHS = {
    "normal": _Style(10, after=6),
    "title": _Style(23, NAVY, True, 12, 2),
    "subtitle": _Style(9.5, MUTED, after=10),
    "heading 1": _Style(15, NAVY, True, 16, 7, True),
    "heading 2": _Style(11.5, NAVY, True, 11, 4, True),
    "caption": _Style(9.5, INK, True, 9, 2, True),
    "list bullet": _Style(10, after=3),
    "header": _Style(8, MUTED),
    "footer": _Style(8, MUTED),
    "company": _Style(13, NAVY, True),
    "status": _Style(8, _AMBER, True),
    "note": _Style(8, MUTED, before=3, after=6),
    "picture": _Style(10),
    "spacer": _Style(4),
    "breach": _Style(11, _WHITE, True, 6, 8),
    "warning": _Style(9, before=6, after=8),
    "draft": _Style(9, before=6, after=8),
    "figure label": _Style(8.5, MUTED, with_next=True),
    "figure value": _Style(15, NAVY, True, with_next=True),
    "figure note": _Style(8, MUTED),
    "table text": _Style(8.5, before=1, after=1),
    "table number": _Style(8.5, before=1, after=1),
}
_CHARACTERS = {"passed": _GREEN, "failed": RED, "detail": MUTED}
_BANNERS = {"breach": (RED, RED), "warning": (_AMBER, "#f8f2e8"), "draft": (MUTED, "#f1f3f5")}
_AFTER_SHADING = ("w:tabs", "w:spacing", "w:ind", "w:contextualSpacing", "w:jc", "w:outlineLvl")
_FONT_TYPE = "application/vnd.openxmlformats-officedocument.obfuscatedFont"
_FONT_KEY = uuid.UUID("6f1c2a54-8d3b-4e7a-9c15-2b7e4d90a361")


def element(tag: str, attributes: str = "", inside: str = "") -> Any:
    """Only for this package's own markup: never for a word of the paper."""
    return parse_xml(f"<w:{tag} {nsdecls('w')} {attributes}>{inside}</w:{tag}>")


def style_id(name: str) -> str:
    return name.title().replace(" ", "")


def blank(language: str) -> Document:
    document = docx.Document()
    page = document.sections[0]
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = Pt(MARGIN)
    page.top_margin, page.bottom_margin = Pt(60), Pt(56)
    page.header_distance = page.footer_distance = Pt(30)
    for found in document.styles.element.iter(qn("w:lang")):
        found.set(qn("w:val"), {"en": "en-GB", "fr": "fr-FR"}[language])
    for name, style in _PARAGRAPHS.items():
        _paragraph_style(document, name, style)
    for name, colour in _CHARACTERS.items():
        font = document.styles.add_style(name.title(), WD_STYLE_TYPE.CHARACTER).font
        font.color.rgb = RGBColor.from_string(colour[1:])
    _table_styles(document)
    _embed_font(document)
    return document


def _border(side: str, colour: str, eighths: int, space: int = 0) -> str:
    return f'<w:{side} w:val="single" w:sz="{eighths}" w:space="{space}" w:color="{colour[1:]}"/>'


def _paragraph_style(document: Document, name: str, wanted: _Style) -> None:
    styles: Any = document.styles
    if name.title() not in styles:
        styles.add_style(name.title(), WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
    style = styles[name.title()]
    inherited = "w:rPr | w:pPr/w:pBdr | w:pPr/w:tabs | w:pPr/w:contextualSpacing | w:link"
    for each in style.element.xpath(inherited):
        each.getparent().remove(each)
    style.font.name, style.font.size, style.font.bold = look.FONTS[0], Pt(wanted.size), wanted.bold
    style.font.color.rgb = RGBColor.from_string(wanted.colour[1:])
    form = style.paragraph_format
    form.space_before, form.space_after = Pt(wanted.before), Pt(wanted.after)
    form.line_spacing, form.keep_with_next = 1.0, wanted.with_next
    if name in ("table number", "status"):
        form.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    style.font.all_caps = name == "status" or None
    added = []
    if name == "heading 1":
        added.append(element("pBdr", inside=_border("bottom", NAVY, 6, 1)))
    if name in _BANNERS:
        edge, fill = _BANNERS[name]
        sides = {"top": fill, "left": edge, "bottom": fill, "right": fill}
        lines = (_border(side, colour, 24, 3) for side, colour in sides.items())
        added.append(element("pBdr", inside="".join(lines)))
        added.append(element("shd", f'w:val="clear" w:color="auto" w:fill="{fill[1:]}"'))
        form.left_indent = form.right_indent = Pt(6)
    for each in added:
        style.element.pPr.insert_element_before(each, *_AFTER_SHADING)


def _table_styles(document: Document) -> None:
    under_heading = f"<w:tcPr><w:tcBorders>{_border('bottom', INK, 6)}</w:tcBorders></w:tcPr>"
    styles = {
        "ruled table": (_border("bottom", GRID, 4) + _border("insideH", GRID, 4), PADDING),
        "figures table": (_border("left", GRID, 12) + _border("insideV", GRID, 12), 6),
        "masthead table": (_border("bottom", NAVY, 12), 0),
        "charts table": ("", 0),
    }
    for name, (borders, padding) in styles.items():
        sides = (f'<w:{s} w:w="{20 * padding:.0f}" w:type="dxa"/>' for s in ("left", "right"))
        inside = (
            f'<w:name w:val="{name.title()}"/><w:basedOn w:val="TableNormal"/><w:tblPr>'
            f"<w:tblBorders>{borders}</w:tblBorders><w:tblCellMar>{''.join(sides)}</w:tblCellMar>"
            "</w:tblPr>"
        )
        if name == "ruled table":
            inside += f'<w:tblStylePr w:type="firstRow">{under_heading}</w:tblStylePr>'
        attributes = f'w:type="table" w:customStyle="1" w:styleId="{style_id(name)}"'
        document.styles.element.append(element("style", attributes, inside))


def _embed_font(document: Document) -> None:
    """As ECMA-376, part 1, 17.8.1 has it: the first 32 bytes are masked with the font's key."""
    table: Any = document.part.part_related_by(RELATIONSHIP_TYPE.FONT_TABLE)
    mask, faces = _FONT_KEY.bytes[::-1] * 2, ""
    for weight in ("Regular", "Bold"):
        font = look.font_file(weight).read_bytes()
        masked = bytes(a ^ b for a, b in zip(font, mask, strict=False)) + font[len(mask) :]
        part = Part(PackURI(f"/word/fonts/{weight}.odttf"), _FONT_TYPE, masked, table.package)
        relation = table.relate_to(part, RELATIONSHIP_TYPE.FONT)
        faces += f'<w:embed{weight} r:id="{relation}" w:fontKey="{{{str(_FONT_KEY).upper()}}}"/>'
    table._blob = (
        f'<?xml version="1.0" encoding="UTF-8" standalone="yes"?><w:fonts {nsdecls("w", "r")}>'
        f'<w:font w:name="{look.FONTS[0]}"><w:altName w:val="Calibri"/><w:family w:val="swiss"/>'
        f"{faces}</w:font></w:fonts>"
    ).encode()
    mode = 'w:name="compatibilityMode" w:uri="http://schemas.microsoft.com/office/word" w:val="15"'
    settings = document.settings.element
    settings[:] = [
        element("embedTrueTypeFonts"),
        element("compat", inside=f"<w:compatSetting {mode}/>"),
    ]
