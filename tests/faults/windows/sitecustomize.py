"""With this folder on PYTHONPATH, Python has the encodings that it has on a French Windows.

File names stay Unicode. Text files and redirected streams are in Windows-1252, and written lines
end in CR LF. LOCPATH must lead to the locale.
"""

import locale
import runpy
import sys
from pathlib import Path

locale.setlocale(locale.LC_CTYPE, "fr_FR.CP1252")
sys.stdin.reconfigure(encoding="cp1252")
sys.stdout.reconfigure(encoding="cp1252", newline="\r\n")
sys.stderr.reconfigure(encoding="cp1252", newline="\r\n", errors="backslashreplace")
runpy.run_path(str(Path(__file__).parents[2] / "api" / "toy" / "sitecustomize.py"))
