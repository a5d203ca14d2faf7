"""A paper as a Word document that can be edited: headings, tables and named styles."""

import io
from collections.abc import Sequence
from typing import Any

from docx.document import Document
from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
from docx.enum.text import WD_TAB_ALIGNMENT
from docx.shared import Pt
from docx.table import Table, _Cell
from docx.text.paragraph import Paragraph as WordParagraph
from docx.text.run import Run

from perenne_api.reports.documents.paper import (
    INDENT,
    WIDTH,
    Banner,
    Heading,
    Item,
    Paper,
    Paragraph,
    Picture,
    Pictures,
    Ruled,
    Tiles,
)
from perenne_api.reports.documents.word_styles import blank, element, style_id
from perenne_api.reports.layout.grids import GridCell, depth_of

_STYLES = {"body": "normal", "lead": "normal", "note": "note", "bullet": "list bullet"}
_TABLE_SIZE, _LONGEST_PROPERTY = 8.5, 255


def write(paper: Paper) -> bytes:
    document = blank(paper.language)
    about = document.core_properties
    about.title, about.author = paper.title[:_LONGEST_PROPERTY], paper.owner[:_LONGEST_PROPERTY]
    about.keywords = " ".join(paper.references)[:_LONGEST_PROPERTY]
    about.created = about.modified = paper.made
    about.comments = about.last_modified_by = ""
    _masthead(document, paper)
    _margins(document, paper)
    for item in paper.items:
        _item(document, item)
    output = io.BytesIO()
    document.save(output)
    return output.getvalue()


def _styled(paragraph: WordParagraph, style: str, text: str = "") -> WordParagraph:
    """By the style's identifier: a search by name, for each cell, would take most of the time."""
    paragraph._p.style = style_id(style)
    if text:
        paragraph.add_run(text)
    return paragraph


def _run(paragraph: WordParagraph, text: str, style: str) -> Run:
    run = paragraph.add_run(text)
    if style:
        run._r.style = style_id(style)
    if style in ("passed", "failed"):
        run.bold = True  # In a style, it would cancel the bold of its paragraph's.
    return run


def _picture(paragraph: WordParagraph, png: bytes, width: float, description: str) -> None:
    shape: Any = paragraph.add_run().add_picture(io.BytesIO(png), Pt(width))
    shape._inline.docPr.set("descr", description)
    shape._inline.attrib.update({f"dist{side}": "0" for side in "TBLR"})


def _table(document: Document, style: str, rows: int, widths: Sequence[float]) -> Table:
    table: Table = document.add_table(0, len(widths))
    table._tbl.tblStyle_val, table.autofit = style_id(style), False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Pt(width)
    for _ in range(rows):
        table.add_row()  # type: ignore[no-untyped-call]
    return table


def _cells(table: Table) -> list[list[_Cell]]:
    return [[_Cell(cell, table) for cell in row.tc_lst] for row in table._tbl.tr_lst]


def _masthead(document: Document, paper: Paper) -> None:
    logo = [paper.logo.width + 12] if paper.logo else []
    widths = [*logo, WIDTH - sum(logo) - 100, 100]
    (cells,) = _cells(_table(document, "masthead table", 1, widths))
    if paper.logo:
        place = _styled(cells[0].paragraphs[0], "picture")
        place.paragraph_format.space_after = Pt(5)
        _picture(place, paper.logo.png, paper.logo.width, paper.owner)
    _styled(cells[-2].paragraphs[0], "company", paper.owner)
    _run(_styled(cells[-1].paragraphs[0], "status"), paper.status, "passed" * paper.final)
    for cell in cells:
        cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.CENTER
    _styled(document.add_paragraph(), "title", paper.title)
    _styled(document.add_paragraph(), "subtitle", paper.subtitle)


def _margins(document: Document, paper: Paper) -> None:
    """The first page has the masthead in place of a header."""
    page = document.sections[0]
    page.different_first_page_header_footer = True
    header = page.header.paragraphs[0]
    header.add_run("  ·  ".join(filter(None, (paper.owner, paper.title))) + "\t")
    _run(header, paper.status.upper(), "strong")
    footers = [page.footer.paragraphs[0], page.first_page_footer.paragraphs[0]]
    for footer in footers:
        footer.add_run(f"{paper.footer}\t")
        footer._p.append(element("fldSimple", 'w:instr="PAGE"', "<w:r><w:t>1</w:t></w:r>"))
        footer.add_run(" / ")
        footer._p.append(element("fldSimple", 'w:instr="NUMPAGES"', "<w:r><w:t>1</w:t></w:r>"))
    for line in (header, *footers):
        line.paragraph_format.tab_stops.add_tab_stop(Pt(WIDTH), WD_TAB_ALIGNMENT.RIGHT)


def _item(document: Document, item: Item) -> None:
    match item:
        case Heading():
            heading = _styled(document.add_paragraph(), f"heading {item.level}", item.text)
            heading.paragraph_format.page_break_before = item.new_page or None
        case Paragraph():
            paragraph = _styled(document.add_paragraph(), _STYLES[item.style], item.text)
            paragraph.paragraph_format.keep_with_next = item.style == "lead" or None
        case Banner():
            banner = _styled(document.add_paragraph(), item.tone)
            banner.add_run(item.title.upper() if item.tone == "breach" else item.title).bold = True
            banner.paragraph_format.keep_with_next = len(item.lines) == 1 or None
            mark = "•  " * (len(item.lines) > 1 and item.tone != "breach")
            banner.add_run("".join(f"\n{mark}{line}" for line in item.lines))
        case Tiles():
            _tiles(document, item)
        case Ruled():
            _ruled(document, item)
        case Pictures():
            _pictures(document, item.pictures)


def _tiles(document: Document, item: Tiles) -> None:
    count = len(item.tiles)
    rows = _cells(_table(document, "figures table", 3, [WIDTH / count] * count))
    for tile, label, value, note in zip(item.tiles, *rows, strict=True):
        _styled(label.paragraphs[0], "figure label", tile.label)
        _run(_styled(value.paragraphs[0], "figure value"), tile.value, "failed" * tile.alarming)
        _styled(note.paragraphs[0], "figure note", tile.note)
    _styled(document.add_paragraph(), "spacer")


def _ruled(document: Document, item: Ruled) -> None:
    above = _styled(document.add_paragraph(), "caption" if item.title else "spacer", item.title)
    above.paragraph_format.keep_with_next = True
    rows = [("strong", item.grid.headings), *item.grid.rows]
    table = _table(document, "ruled table", len(rows), item.widths)
    for number, (cells, (style, shown)) in enumerate(zip(_cells(table), rows, strict=True)):
        properties = cells[0]._tc.getparent().get_or_add_trPr()
        properties.append(element("cantSplit" if number else "tblHeader"))
        is_last = number == len(rows) - 1
        for at, (cell, each) in enumerate(zip(cells, shown, strict=True)):
            paragraph = _fill(cell, each, style.endswith("strong"), item.size)
            if not number:
                cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
            elif not at and (depth := depth_of(style)):
                paragraph.paragraph_format.left_indent = Pt(depth * INDENT)
            if not at and (not number or item.whole) and (item.note or not is_last):
                paragraph.paragraph_format.keep_with_next = True
    _styled(document.add_paragraph(), "note" if item.note else "spacer", item.note)


def _fill(cell: _Cell, shown: GridCell, bold: bool, size: float) -> WordParagraph:
    is_number = shown.style == "number"
    paragraph = _styled(cell.paragraphs[0], "table number" if is_number else "table text")
    runs = [_run(paragraph, shown.text, "strong" if bold else "" if is_number else shown.style)]
    if shown.unit:
        runs.append(_run(paragraph, f"\n{shown.unit}", "detail"))
    for run in runs * (size != _TABLE_SIZE):
        run.font.size = Pt(size)
    return paragraph


def _pictures(document: Document, pictures: Sequence[Picture]) -> None:
    if len(pictures) == 1:
        count = 3 if pictures[0].note else 2
        places = [[document.add_paragraph() for _ in range(count)]]
    else:
        table = _table(document, "charts table", 1, [WIDTH / 2] * 2)
        table._tbl.tr_lst[0].get_or_add_trPr().append(element("cantSplit"))
        places = [[c.paragraphs[0], c.add_paragraph(), c.add_paragraph()] for c in _cells(table)[0]]
        _styled(document.add_paragraph(), "spacer")
    for picture, (title, place, *notes) in zip(pictures, places, strict=True):
        _styled(title, "caption", picture.title)
        _picture(_styled(place, "picture"), picture.image, picture.width, picture.title)
        if len(pictures) == 1:
            place.paragraph_format.keep_with_next = bool(notes)
        else:  # Word would keep the whole row with what follows the table.
            title.paragraph_format.keep_with_next = False
        for note in notes:
            _styled(note, "note", picture.note)
