"""With this folder on PYTHONPATH, a process knows the toy kind of study."""

from pathlib import Path

from perenne import studies

studies.__path__.append(str(Path(__file__).with_name("kinds")))
