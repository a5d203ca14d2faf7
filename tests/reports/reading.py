"""What a reader finds in a PDF, a Word document or a workbook."""

import io
import re
import shutil
import subprocess

import docx
from docx.oxml.ns import qn
from PIL import Image

from tests.support import unavailable

_FILES = r"(?!(?:csv|toml|txt|xlsx)\b)"
TECHNICAL = re.compile(
    rf"\b[a-z][a-z0-9_]+\.{_FILES}[a-z_]\w+"  # a dotted key
    r"|\b(?=\d*[a-f])[0-9a-f]{12,}\b"  # a hash
    r"|\d[eE][-+]\d"  # an exponent
)


def flat(text):
    return " ".join(text.split())


def pdf_pages(content):
    if shutil.which("pdftotext") is None:
        unavailable("pdftotext is not installed")
    command = ["pdftotext", "-raw", "-enc", "UTF-8", "-", "-"]
    text = subprocess.run(command, input=content, capture_output=True, check=True).stdout.decode()
    return [flat(page) for page in text.split("\f")[:-1]]


def word_lines(content):
    """Each paragraph, those of tables included."""
    body = docx.Document(io.BytesIO(content)).element.body
    return [flat(paragraph.text) for paragraph in body.iter(qn("w:p")) if paragraph.text]


def image(form="PNG", size=(90, 30), mode="RGB"):
    output = io.BytesIO()
    Image.new(mode, size).save(output, form)
    return output.getvalue()
