import numpy as np
import pytest

from perenne.portfolio.contracts.life_shock import NO_LIFE_SHOCK
from perenne.portfolio.contracts.mortality import AGES
from perenne.portfolio.contracts.savings import Savings, Survival
from tests.fund.funds import constant_mortality, holding, insurer, policy


@pytest.mark.parametrize("steps", [1, 12])
def test_lives_of_one_age_keep_their_own_death_rate_and_term(steps):
    flat = {"mortality_table": "flat"}
    products = {"plain": flat, "twin": flat, "frail": flat | {"mortality_factor": 2}}
    products["stressed"] = flat
    rates = {"plain": 0.1, "twin": 0.1, "frail": 0.2, "stressed": 0.15}
    lives = [(name, term) for name in products for term in (1, 3, 5, 6, None)]
    contracts = [policy(product=name, term=term) for name, term in lives]
    book = insurer(
        contracts,
        [holding("cash", 3000.0)],
        {"products": products},
        mortality=constant_mortality(0.1),
    ).book
    code = list(book.products).index("stressed")
    tables = book._tables.stressed({code: code}, [0.5] * AGES, [0.0] * AGES)
    savings = Savings(book.lines, book.products, tables, book._laws, 5, steps)
    fold, series = savings.fold, savings.series(NO_LIFE_SHOCK)

    for line, (name, term) in enumerate(lives):
        weights = np.zeros((fold.rows.size, 10 * steps + 1))
        alone = 1.0 * (np.arange(len(lives)) == line)
        fold.add(savings.amounts[:4], alone, series, fold.rows, weights)
        in_force, maturing = Survival.of(weights[fold.rows[fold.cohort_of_line[line], 0]])
        alive, years = 100 * (1 - rates[name]) ** np.arange(6), np.arange(6)
        assert in_force[::steps] == pytest.approx(alive * (years < (term or 99)))
        assert maturing[steps - 1 :: steps] == pytest.approx((alive * (years == term))[1:])
        assert np.count_nonzero(maturing) == (term in (1, 3, 5))
