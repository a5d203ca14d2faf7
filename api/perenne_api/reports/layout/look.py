"""The colours of every format, and the fonts that documents carry with them."""

from importlib.resources import files
from pathlib import Path

INK, MUTED, FADED, GRID = "#1c2733", "#566270", "#b9c4d0", "#e6e9ed"
NAVY, TEAL, AMBER, RED = "#1d3c5e", "#2f8a8a", "#c2792b", "#a32c22"
LINE_COLOURS = (NAVY, TEAL, AMBER, "#8a9bb0", "#7d5a8c", "#6f8f45", "#a8483f", "#d3b866")
BAR_COLOURS = (NAVY, "#8fb8cc", AMBER, TEAL, *LINE_COLOURS[3:])
LEVEL_COLOURS = (RED, TEAL)

FONTS = ("Source Sans Pro", "DejaVu Sans")
"""The second comes with Matplotlib, and has the signs and scripts that the first lacks."""


def font_file(weight: str) -> Path:
    return Path(str(files("font_source_sans_pro") / "files" / f"SourceSansPro-{weight}.ttf"))
