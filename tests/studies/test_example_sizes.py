import pytest

import perenne
from perenne.examples import ExampleOptions, example_files, write
from perenne.examples.valuation import INSURERS


@pytest.mark.parametrize(
    ("insurer", "policies"),
    [*((name, size) for name in INSURERS for size in (10, 200)), ("company", 1), ("mixed", 5000)],
)
def test_an_example_of_any_size_covers_its_mcr(insurer, policies, tmp_path):
    write(example_files(ExampleOptions(insurer, policies, 20), ["valuation"]), tmp_path)
    result = perenne.run(tmp_path / "valuation.toml", {"scenarios.count": 32})
    assert result.metrics["mcr"] >= 4e6  # Code des assurances, A352-29
    assert result.metrics["mcr_ratio"] > 1.2


@pytest.mark.parametrize("insurer", ["standard", "mixed", "company"])
def test_at_the_default_size_each_row_is_one_contract(insurer):
    files = example_files(ExampleOptions(insurer), ["valuation"])
    assert b"policy_count" not in files["policies.csv"]
