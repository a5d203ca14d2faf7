"""Parameters against the figures that the legal texts themselves print."""

import datetime
import re

import pytest

from perenne.solvency import regime_for, shocked_rate, spread_stress
from perenne.solvency.risks.concentration import SingleName
from perenne.solvency.risks.default import default_probability
from perenne.solvency.risks.tree import PARTS, basic_scr

TODAY = regime_for(datetime.date(2026, 12, 31))
NUMBER = r"(– )?(\d+(?:,\d+)?)( %)?"


@pytest.fixture(scope="module")
def articles(shared):
    """Those of Regulation 2015/35 by number, and those of the Code des assurances by name."""
    found = {}
    for name in ("regulation-2015-35-as-first-published", "code-des-assurances-2026-04-03"):
        text = (shared / "law" / f"{name}.md").read_text(encoding="utf-8")
        parts = re.split(r"\n#+ Article (\S+)\s*\n", text)
        for number, body in zip(parts[1::2], parts[2::2], strict=True):
            found.setdefault(number, body)
    return found


def number(cell):
    minus, digits, per_cent = re.fullmatch(NUMBER, cell).groups()
    return float(digits.replace(",", ".")) * (-1 if minus else 1) / (100 if per_cent else 1)


def rows(article, **letters):
    """The figures of an article's tables, row by row, without the headings."""
    for line in article.splitlines():
        cells = [letters.get(cell.strip(), cell.strip()) for cell in line.split("|")[1:-1]]
        if figures := [number(cell) for cell in cells if re.fullmatch(NUMBER, cell)]:
            yield figures


@pytest.mark.parametrize(
    ("matrix", "article", "a"),
    [
        ("life", "136", ""),
        ("health", "144", ""),
        ("market_up", "164", "0"),
        ("market_down", "164", "0,5"),
    ],
)
def test_a_correlation_matrix_is_the_one_that_its_article_prints(articles, matrix, article, a):
    assert TODAY.correlation(matrix).matrix.tolist() == list(rows(articles[article], A=a))


def test_health_similar_to_life_is_aggregated_by_the_matrix_of_article_151(articles):
    charges = dict(zip(PARTS["health_slt"], [2, 3, 5, 7, 11, 13], strict=True))
    variance = sum(
        correlation * x * y
        for x, row in zip(charges.values(), rows(articles["151"]), strict=True)
        for y, correlation in zip(charges.values(), row, strict=True)
    )
    assert basic_scr(charges, TODAY).gross == pytest.approx(variance**0.5)


@pytest.mark.parametrize(("article", "direction", "sign"), [("166", "up", 1), ("167", "down", -1)])
def test_rates_move_by_the_tables_of_articles_166_and_167(articles, article, direction, sign):
    maturities, moves = zip(*rows(articles[article]), strict=True)
    expected = [0.1 * (1 + sign * move) for move in moves]
    assert shocked_rate(0.1, maturities, direction, TODAY) == pytest.approx(expected)


def test_an_unrated_insurers_bond_takes_the_step_of_its_solvency_ratio(articles):
    ratios, steps = list(rows(articles["180"]))[-2:]
    for ratio, step in zip(ratios, steps, strict=True):
        unrated = spread_stress(
            "corporate", None, 7, TODAY, issuer_type="insurer", solvency_ratio=ratio
        )
        assert unrated == pytest.approx(spread_stress("corporate", int(step), 7, TODAY))


@pytest.mark.parametrize(
    ("category", "article"), [("standard", "186"), ("sovereign_non_eea", "187")]
)
def test_a_name_loses_the_factor_of_its_step_above_its_threshold(articles, category, article):
    steps, thresholds = rows(articles["185"])
    factors = list(rows(articles[article]))[1]
    losses = [SingleName("x", category, int(step), 10).loss(100) for step in steps]
    expected = [g * (10 - 100 * least) for g, least in zip(factors, thresholds, strict=True)]
    assert losses == pytest.approx(expected)


def test_probabilities_of_default_are_those_of_article_199(articles):
    steps, by_step, ratios, by_ratio = rows(articles["199"])
    rated = [default_probability(int(step), None, None, TODAY) for step in steps]
    unrated = [default_probability(None, "insurer", ratio, TODAY) for ratio in ratios]
    assert rated + unrated == pytest.approx(by_step + by_ratio)


@pytest.mark.parametrize(
    ("parameter", "article", "words", "unit"),
    [
        ("va_application_ratio", "R351-6", r"correspond à (\d+) %", 0.01),
        ("va_country_threshold", "R351-6", r"supérieur à (\d+) points de base", 1e-4),
        ("mcr_absolute_floor", "A352-29", r"au ii : ([\d\s]+) euros", 1),
    ],
)
def test_a_french_parameter_is_that_of_the_code(articles, parameter, article, words, unit):
    printed = "".join(re.search(words, articles[article])[1].split())
    assert TODAY.value(parameter) == pytest.approx(float(printed) * unit)
