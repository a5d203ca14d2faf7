"""A company's logo, as a picture that is safe to put in a document."""

import io

from PIL import Image, ImageOps

from perenne_api.reports.documents.paper import Logo

_WIDEST, _TALLEST = 150, 44
"""In points."""
_MOST_PIXELS, _PIXELS_PER_POINT = 40_000_000, 5


def logo_of(content: bytes) -> Logo | None:
    """Drawn afresh, so that only its pixels are kept. None unless it is a sound PNG or JPEG."""
    try:
        with Image.open(io.BytesIO(content), formats=["PNG", "JPEG"]) as opened:
            if opened.width * opened.height > _MOST_PIXELS:
                return None
            image = ImageOps.exif_transpose(opened).convert("RGBA")
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError):
        return None
    scale = min(_WIDEST / image.width, _TALLEST / image.height)
    width, height = scale * image.width, scale * image.height
    image.thumbnail((_WIDEST * _PIXELS_PER_POINT, _TALLEST * _PIXELS_PER_POINT))
    image.info.clear()
    output = io.BytesIO()
    image.save(output, "PNG")
    return Logo(output.getvalue(), width, height)
