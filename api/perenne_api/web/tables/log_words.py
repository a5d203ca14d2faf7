"""The lines of a log or of the record of access, stored in English, in the reader's language."""

import re

from markupsafe import Markup

from perenne_api.web.tables import words
from perenne_api.web.visit import Visit

_LINES = (
    "Queued by {name}",
    "Attempt {number} started by {name}",
    "Valued {done} of {count} cases",
    "Valued {done} of {count}",
    "Frontiers: {name}, horizon {number}",
    "Multiple {number}",
    "Case {word}",
    "Changing {word}",
    "Shock: {word}",
    "Shock {word}",
    "Failed: {sentence}",
    "Queued again: {sentence}",
    "look-up of {count}",
)
_FIELDS = {"number": r"[\d.e+-]+", "done": r"\d+", "count": r"\d+"}
_PATTERNS = {
    line: re.sub(r"\{(\w+)\}", lambda m: f"(?P<{m[1]}>{_FIELDS.get(m[1], '.+')})", line)
    for line in _LINES
}


def access(visit: Visit, detail: str) -> str:
    """What was read, such as a table, or why a sign-in failed."""
    title = words.title(detail)
    return visit.say(title) if title != detail else worded(visit, detail)


def worded(visit: Visit, line: str) -> Markup:
    if visit.language.code == "en" or line in visit.language.catalogue:
        return visit.prose(line)
    for template, pattern in _PATTERNS.items():
        if found := re.fullmatch(pattern, line, re.S):
            values = found.groupdict()
            if "word" in values:
                name = values["word"].replace(" ", "_")
                said = words.cell("", "shock", name, visit.language)
                values["word"] = values["word"] if said == name else said
            if "sentence" in values:
                values["sentence"] = visit.prose(values["sentence"])
            return Markup.escape(visit.say(template)).format(**values)
    return visit.prose(line)
