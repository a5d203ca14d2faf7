import subprocess
import sys

import pytest
from scipy import stats

from perenne.market.statistics.student import student_bound


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 15, 16, 999, 20_000])
@pytest.mark.parametrize("outside", [0.05, 1e-3, 1e-7])
def test_the_bound_is_scipys(freedom, outside):
    expected = stats.t.isf(outside / 2, freedom)
    assert student_bound(freedom, outside) == pytest.approx(expected, rel=1e-7)


def test_drawing_and_checking_scenarios_imports_no_special_function():
    code = """
import sys
from perenne.market.curve import Curve
from perenne.market.scenarios.generator import ScenarioSettings, generate
from perenne.market.scenarios.validation import martingale_checks
martingale_checks(generate(Curve.flat(0.03), ScenarioSettings(count=64, years=3), 10))
print("scipy.special" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
