import json
import subprocess
import sys

from tests.fund.funds import valued
from tests.fund.generated import generated

SCRIPT = """
import json, sys
from perenne.fund.steps.year import project_block
from tests.fund.funds import valued
from tests.fund.generated import generated
best_estimate = valued(**generated(1)).base.best_estimate
stats = project_block.stats
print(json.dumps([best_estimate, len(stats.cache_hits), len(stats.cache_misses)]))
"""


def test_a_new_process_loads_the_recurrence_and_gives_the_same_digits(pytestconfig):
    expected = valued(**generated(1)).base.best_estimate
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=pytestconfig.rootpath)
    assert json.loads(printed) == [expected, 1, 0]
