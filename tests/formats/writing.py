"""Files written in memory, and the faults that they raise."""

import datetime
import io
import zipfile

import pytest
import xlsxwriter

from perenne.datasets import Source
from perenne.errors import InputError
from perenne.formats.mappings import mapping_from, read_with


def text(*lines, encoding="utf-8"):
    return Source("file.csv", "\n".join([*lines, ""]).encode(encoding))


def workbook(top=0, left=0, **sheets):
    """A cell that starts with # is an error value."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        date = book.add_format({"num_format": "dd/mm/yyyy"})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for row, cells in enumerate(rows, start=top):
                for column, cell in enumerate(cells, start=left):
                    if isinstance(cell, datetime.date):
                        sheet.write_datetime(row, column, cell, date)
                    elif str(cell).startswith("#"):
                        sheet.write_formula(row, column, "=NA()", None, cell)
                    else:
                        sheet.write(row, column, cell)
    return Source("file.csv", content.getvalue())


def faults(read, *arguments):
    with pytest.raises(InputError) as raised:
        read(*arguments)
    return raised.value.faults


def mapped(read, source, **reading):
    """Read a file as a study's `[reading.<input>]` would."""
    return read_with(mapping_from(reading, None, "reading"), read, source)


def places(found):
    return [(fault.row, fault.column, fault.value) for fault in found]


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return Source("file.csv", content.getvalue())
