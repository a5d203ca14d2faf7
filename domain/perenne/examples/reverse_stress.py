"""A reverse stress test of the fictional insurer."""

from perenne.examples import ExampleOptions
from perenne.examples.valuation import study_text

_SETTINGS = """\
target_ratio = 1.0
largest_multiple = 5
# pathway = "hot_house"  # in place of inputs.shocks; choose a few `years`, as each costs an SCR
"""


def files(options: ExampleOptions) -> dict[str, bytes]:
    comment = "The multiple of a shock that brings the solvency ratio to a level."
    inputs = 'shocks = "builtin:eiopa-2022"\n'
    text = study_text("reverse_stress", comment, options, _SETTINGS, inputs)
    return {"reverse_stress.toml": text.encode()}
