"""The fictional insurer under both regimes."""

from perenne.examples import ExampleOptions
from perenne.examples.valuation import study_text


def files(options: ExampleOptions) -> dict[str, bytes]:
    text = study_text("regimes", "The ratio from the 2026 rules to the 2027 ones.", options)
    return {
        "regimes.toml": text.replace("  # selects the regime, unless `regime` is set", "").encode()
    }
