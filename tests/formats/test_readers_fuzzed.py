"""Whatever is done to a file, a reader gives finite values or says what is wrong.

`PERENNE_FUZZ_ROUNDS` lengthens the search.
"""

import os
import random
import re

import polars as pl
import pytest

from perenne.datasets import Reading, Source
from perenne.errors import InputError
from perenne.studies.core.kinds import dataset_kinds
from tests.formats.samples import SAMPLES

ROUNDS = int(os.environ.get("PERENNE_FUZZ_ROUNDS", "12"))
SLIPS = ["", " ", "0", "-1", "1e400", "1e308", "9" * 30, "nan", "{}", "*", "^a$", "row", "age"]
SLIPS += ["1950", "1990", "Total", '"', "1,5", "5%", "é", "²", "٣", "NA", "#N/A", "0000-01-01"]
SLIPS += ["9999-12-31", "1 an", "\n", ";", "[", "<", "\x00", "true", "XLA1", "0Y", "C0170"]


def spoiled(sample, generator):
    """The sample with a few words, lines or bytes changed."""
    lines = [re.split(r'([, "<>=/])', line) for line in sample.split("|")]
    for _ in range(generator.randint(1, 3)):
        line, chance = generator.choice(lines), generator.random()
        if chance < 0.7:
            words = SLIPS if chance < 0.55 else generator.choice(lines)
            line[generator.randrange(0, len(line), 2)] = generator.choice(words)
        elif chance < 0.85:
            lines.insert(generator.randrange(len(lines)), list(line))
        elif len(lines) > 1:
            lines.remove(line)
    content = bytearray("\n".join([*map("".join, lines), ""]).encode())
    chance = generator.random()
    if chance < 0.1:
        del content[generator.randrange(len(content)) :]
    elif chance < 0.2:
        content[generator.randrange(len(content))] = generator.randrange(256)
    return bytes(content)


def any_reading(sample, generator):
    if generator.random() < 0.7:
        return Reading()
    one, other = generator.choices(re.split("[,|]", sample)[:12], k=2)
    options = {
        "decimal": generator.choice(["point", "comma"]),
        "dates": "month_first",
        "encoding": generator.choice(["utf-8", "cp850"]),
        "separator": "semicolon",
        "columns": {one: other},
        "values": {one: {"1": generator.choice(SLIPS)}},
        "units": {one: generator.choice(["per_cent", "millions", "months", "returns"])},
        "constants": {one: generator.choice(SLIPS)},
        "rows": {one: generator.choice([other, 1])},
        "ignore": [one],
        "totals": {one: 1.0},
    }
    return Reading(**dict(generator.sample(sorted(options.items()), 2)))


@pytest.mark.parametrize("name", SAMPLES)
def test_a_spoiled_file_raises_nothing_but_input_errors(name):
    kind, sample = dataset_kinds()[SAMPLES[name][0]], SAMPLES[name][1]
    clean = Source(name, (sample.replace("|", "\n") + "\n").encode())
    assert kind.fits(clean)
    assert kind.read(clean).kind == kind.name
    generator = random.Random(name)
    for _ in range(ROUNDS):
        source = Source(name, spoiled(sample, generator), any_reading(sample, generator))
        assert kind.fits(source) in (True, False)
        try:
            dataset = kind.read(source)
        except InputError as error:
            found = error.faults
        else:
            found, numbers = None, dataset.table.select(pl.col(pl.Float64))
            assert dataset.digest
            assert all(column.is_finite().all() for column in numbers)
        assert found != ()
