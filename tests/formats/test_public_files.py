"""Every public file is recognised by its content alone, or refused with the reason."""

import fnmatch

import pytest

from perenne.datasets import Source
from perenne.studies.core.recognition import read_any
from tests.formats.writing import faults, zipped

READ = {
    "air_pollution/*": "emissions",
    "assets/tpt_v7_sample_clean.xlsx": "look_through",
    "climate_scenarios/ngfs*": "iamc",
    "eiopa_rfr/*_Qb_SW.xlsx": "curve",
    "eiopa_rfr/*_Term_Structures.xlsx": "curve",
    "markets/49_Industry_Portfolios.CSV": "history",
    "markets/Developed_3_Factors.csv": "history",
    "markets/*bmg*": "history",
    "markets/eua_yearly_futures.csv": "history",
    "markets/msci_sector_returns.csv": "history",
    "markets/msci_etf_sector_mapping.csv": "companies",
    "markets/ore_market_*": "swaptions",
    "markets/swaption_atm_vols.csv": "swaptions",
    "mortality_history/FRATNP.*": "population",
    "mortality_history/insee/3_*": "death_probabilities",
    "mortality_history/insee/7_*": "mortality_table",
    "mortality_tables/*": "mortality_table",
    "temperature/*.csv*": "temperatures",
    "temperature/*.txt": "temperatures",
}
REFUSED = {
    "README.md": "is not recognised",
    "*.RData": "is an R data file",
    "assets/S.06.02.*": "give both tables",
    "assets/TPT_V?_*": "blank specification",
    "assets/nace_*": "is a lookup table",
    "climate_scenarios/ipcc_ar6_spm8/*": "the IPCC's global warming, which no study reads",
    "eiopa_rfr/*_PD_Cod.xlsx": "default probabilities",
    "eiopa_rfr/*_VA_portfolios.xlsx": "representative portfolios",
    "mortality_history/insee/1_*": "yearly deaths without ages",
}


@pytest.fixture
def public(shared):
    root = shared / "data/public"
    return {path.relative_to(root).as_posix(): path for path in root.rglob("*") if path.is_file()}


def nameless(public, pattern):
    names = fnmatch.filter(public, pattern)
    assert names
    return (Source("file", public[name].read_bytes()) for name in sorted(names))


def test_every_file_is_listed(public):
    listed = {name for pattern in READ | REFUSED for name in fnmatch.filter(public, pattern)}
    assert set(public) - listed == set()


@pytest.mark.parametrize("pattern", READ)
def test_a_file_is_read_as_its_kind(public, pattern):
    assert {read_any(source)[0].name for source in nameless(public, pattern)} == {READ[pattern]}


@pytest.mark.parametrize("pattern", REFUSED)
def test_a_file_is_refused_with_the_reason(public, pattern):
    for source in nameless(public, pattern):
        assert REFUSED[pattern] in faults(read_any, source)[0].cause


def test_eiopas_monthly_zip_is_recognised(public):
    month = {name: public[name].read_bytes() for name in fnmatch.filter(public, "*20221231*")}
    kind, dataset = read_any(zipped(**month))
    assert (len(month), kind.name, dataset.document["date"]) == (4, "curve", "2022-12-31")


def test_insees_life_tables_give_its_published_survivors(public):
    (source,) = nameless(public, "mortality_history/insee/7_*")
    table = read_any(source, "mortality_table")[1].table
    women = table.filter(table="INSEE-1977", sex="F")
    # The workbook's own count of women who reach 95, which the reader does not use
    assert 100_000 * (1 - women["qx"].head(95)).product() == pytest.approx(4181, abs=2)
    assert table["table"].n_unique() == 49
