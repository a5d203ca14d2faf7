"""Where later dates draw their scenarios from, when the opening date's were supplied."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from perenne.company.market import Market
from perenne.findings import Finding
from perenne.market.scenarios.calibrated import Generator


def with_generator(markets: list[Market], opening: Market, pathway: str) -> list[Market]:
    """`markets` are those of each later year."""
    generator = Generator.of(opening.supplied)
    if generator is None:
        return markets
    return [
        replace(market, generator=generator.along(pathway, elapsed))
        for elapsed, market in enumerate(markets, start=1)
    ]


def generator_findings(opening: Market, pathways: Sequence[str]) -> Iterator[Finding]:
    generator = Generator.of(opening.supplied)
    if generator is None or (path := generator.path) is None:
        return
    if not any(map(path.is_of, pathways)):
        yield Finding(
            "volatility_path_not_followed",
            "note",
            "The scenario set has a volatility path for {name}, which is not a pathway of this "
            "study. Every date keeps the opening volatilities.",
            about="inputs.scenarios",
            name=path.pathway,
        )
    elif path.rests_on_noise:
        yield Finding(
            "volatility_path_rests_on_noise",
            "serious",
            "On {name}, volatilities follow slopes of which some cannot be told from zero. Draw "
            "the set again without them to see how much of the gap to the baseline is noise.",
            about="inputs.scenarios",
            name=path.pathway,
        )
