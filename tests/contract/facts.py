"""Facts about what is public: what counts as breaking one, and how they are recorded.

A fact is a subject and one line about it. Each allowed value is a fact of its own, so that a list
of choices may grow. A bound is a line such as `count: integer <= 100`, which may only widen.
"""

import re
import sys
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path

from tests.contract.corrections import corrected

REQUIRED, CHOICE = " (required)", " <- "
_BOUND = re.compile(r"([^=]+?: \S+)( length)? (>=|>|<=|<|matches) (.+)")
_FOLDER = Path(__file__).parent
_SHARING = ("study", "result")


def breaches(promised, offered):
    """What is gone or changed, newly required of a caller, or more narrowly bounded."""
    old, new = (
        {fact for fact in facts if not _BOUND.fullmatch(fact[1])} for facts in (promised, offered)
    )
    found = [*_lost(old, new), *_newly_required(old, new)]
    return sorted([*found, *_narrowed(old, promised - old, offered - new - promised)])


def _lost(promised, offered):
    """What was required may become optional."""
    optional = {(subject, line.split(" = ")[0]) for subject, line in offered}
    for subject, line in promised - offered:
        if not (line.endswith(REQUIRED) and (subject, line.removesuffix(REQUIRED)) in optional):
            yield f"{subject}: removed or changed: {line}"


def _newly_required(promised, offered):
    subjects = {subject for subject, _ in promised}
    known = {(subject, line.split(":")[0]) for subject, line in promised}
    required = {(subject, line.split(":")[0]) for subject, line in promised if REQUIRED in line}
    for subject, line in offered - promised:
        if (subject, line.split(":")[0]) in required:
            continue  # It takes one more type.
        parent = line.split(":")[0].rpartition(".")[0]
        in_new_table = parent not in ("", "inputs") and (subject, parent) not in known
        if line.endswith(REQUIRED) and subject in subjects and not in_new_table:
            yield f"{subject}: newly required: {line}"


def _narrowed(promised, old_bounds, new_bounds):
    """A key that was already there may take a bound only if it had a stricter one."""
    known = {(subject, line.split(" = ")[0].removesuffix(REQUIRED)) for subject, line in promised}
    before = {(subject, _bound(line)[0]): _bound(line)[1] for subject, line in old_bounds}
    for subject, line in new_bounds:
        what, strictness = _bound(line)
        earlier = before.get((subject, what))
        if (subject, what[0]) in known and not (earlier and strictness <= earlier):
            yield f"{subject}: narrowed: {line}"


def _bound(line):
    """What it bounds and from which side; and its strictness, which a pattern does not have."""
    key, length, sign, value = _BOUND.fullmatch(line).groups()
    if sign == "matches":
        return (key, length, sign), None
    return (key, length, sign[0]), (float(value) * (1 if ">" in sign else -1), "=" not in sign)


def to_text(facts):
    """Lines under their subject. Those that studies share, or like subjects, are written once."""
    lines_of, sharing = defaultdict(list), defaultdict(list)
    sections = defaultdict(lambda: defaultdict(list))
    for subject, line in sorted(facts):
        lines_of[subject].append(line)
    for subject, lines in lines_of.items():
        area = subject.split()[0]
        group = area if area in _SHARING else (area, *lines)
        for line in lines:
            sharing[group, line].append(subject)
    for (_, line), subjects in sharing.items():
        name, _, choice = line.partition(CHOICE)
        sections[", ".join(subjects)][name, CHOICE in line].append(choice)
    text = "# What later versions must keep. docs/architecture.md says how to extend it.\n"
    for subjects, lines in sorted(sections.items()):
        text += f"\n# {subjects}\n"
        for (name, listed), choices in sorted(lines.items()):
            text += f"{name}{CHOICE * listed}{' | '.join(choices)}\n"
    return text


def from_text(text):
    facts = set()
    for section in text.split("\n\n# ")[1:]:
        subjects, *lines = section.splitlines()
        for line in lines:
            name, mark, choices = line.partition(CHOICE)
            each = [f"{name}{mark}{choice}" for choice in choices.split(" | ")]
            facts |= {(subject, fact) for subject in subjects.split(", ") for fact in each}
    return facts


def recorded(name):
    """What each release promised, by file: the first one's has no version in its name."""
    paths = sorted(_FOLDER.glob(f"{name}*.txt"))
    return {path.name: corrected(from_text(path.read_text("utf-8"))) for path in paths}


def record(name, current):
    """Write this version's record beside the earlier ones, unless it breaks one of them."""
    offered = current()
    if found := [each for facts in recorded(name).values() for each in breaches(facts, offered)]:
        sys.exit("\n".join(found))
    (_FOLDER / f"{name}-{version('perenne')}.txt").write_text(to_text(offered), "utf-8")
