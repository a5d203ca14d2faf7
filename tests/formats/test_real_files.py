"""Other people's files, read where they lie and without an edit."""

import shutil

import numpy as np
import polars as pl
import pytest

import perenne
from perenne.formats.mortality.mortality_tables import regulatory_table


@pytest.fixture
def folder(shared, monkeypatch):
    monkeypatch.chdir(shared / "cases/real-files")


def par_rates(curve):
    prices = (1 + curve.table["spot"].to_numpy()[:20]) ** -np.arange(1.0, 21)
    return (1 - prices) / prices.cumsum()


def test_both_workbooks_of_a_month_without_a_dated_identifier_agree(folder):
    published = perenne.read("EIOPA_RFR_20230531_Term_Structures.xlsx")
    rebuilt = perenne.read("EIOPA_RFR_20230531_Qb_SW.xlsx")
    assert published.document["date"] == rebuilt.document["date"] == "2023-05-31"
    for column in ("spot", "spot_with_va"):
        assert (published.table[column] - rebuilt.table[column]).abs().max() < 5.1e-6


@pytest.mark.parametrize(("month", "ufr"), [("20150630", 0.042), ("20250331", 0.033)])
def test_a_vector_with_a_19_year_swap_gives_back_quoted_swap_rates(folder, month, ufr):
    curve = perenne.read(f"EIOPA_RFR_{month}_Qb_SW.xlsx")
    assert curve.document["ufr"] == ufr
    # Swaps are quoted to a millionth, which a wrong alpha or UFR would not give.
    millionths = par_rates(curve)[[*range(10), 14, 18, 19]] * 1e6
    assert np.abs(millionths - millionths.round()).max() < 0.3


def test_the_regulatory_tables_in_four_blocks_are_those_built_in(folder):
    table = perenne.read("TH-TF-00-02.xls").table
    assert table["table"].n_unique() == 4
    for name in ("TH", "TF"):
        read = table.filter(table=f"{name} 00-02 décès")["qx"].head(100)
        assert (read - regulatory_table(f"{name}00-02")["qx"].head(100)).abs().max() < 5.1e-6


def test_a_vendors_swaptions_are_those_of_its_own_template(folder):
    every = perenne.read("SWPN_Market_Data_30092025_EUR.xlsx").table
    template = perenne.read("SWPN_Calibration_Template_30092025_EUR.xlsx", "swaptions").table
    quote = ["expiry", "tenor", "volatility"]
    assert template.join(every, on=quote, how="semi").height == template.height == 235
    assert template.filter(expiry=5, tenor=5)["volatility"].item() == 0.0066407413
    # As many as were fitted once the file was converted by hand
    assert template.filter(pl.col("expiry") % 1 == 0, pl.col("tenor") <= 30).height == 205


def test_discount_factors_in_years_of_360_days_end_at_60_years(folder):
    curve = perenne.read("SWPN_Calibration_Template_30092025_EUR.xlsx", "curve").table
    assert curve["maturity"][-1] == pytest.approx(60, abs=0.01)


CENTRAL = {"cd_choc_s2_gse": "CENTRAL"}
CONTRACTS = {
    "policy_id": "cd_cnt",
    "product": "cd_prst_rt_cat",
    "policy_count": "nb_cnt",
    "sex": "cd_asse_sexe",
    "birth_date": "dt_asse_naiss",
    "issue_date": "dt_cnt_effet",
    "euro_reserve": "mt_pm_eu",
    "unit_linked_reserve": "mt_pm_uc",
    "fee": "tfgse",
    "unit_linked_fee": "tfgse_uc",
    "profit_share": "taf",
}
HOLDINGS = {
    "holding_id": "cd_isin",
    "asset_type": "cd_classe_actif",
    "market_value": "mt_vm",
    "book_value": "mt_vc",
}
READING = {
    "policies": {"columns": CONTRACTS, "ignore": ["tx_prst_chgt"]},
    "assets": {"columns": HOLDINGS},
    "curve": {"columns": {"date": "dt_trajectoire"}, "rows": CENTRAL},
    "lapse_table": {
        "columns": {
            "product": "cd_prst_rt_cat",
            "seniority": "nb_cnt_anciennete_annee",
            "lapse": "tx_prst_rt",
        },
        "values": {"seniority": {"1": "0"}},
    },
    "scenarios": {
        "columns": {
            "time": "period",
            "variable": "cd_classe_actif",
            "value": "tx_perf_tot",
            "rate": "tzc",
        },
        "rows": CENTRAL,
        "units": dict.fromkeys(("equity", "property", "inflation"), "returns"),
        "constants": {"deflator": "one_year_rate", "inflation": 0.02},
    },
}


def test_another_models_scenarios_are_read_from_its_two_files(folder):
    read = perenne.read("model_points/gse_output_*.csv", "scenario_set", READING["scenarios"])
    second = read.table.filter(time=2).row(0, named=True)
    assert read.table.height == 51
    # The files' own first cells
    assert second["equity"] == pytest.approx(1.0037257 * 1.0061993)
    assert second["deflator"] == pytest.approx(1 / 1.03176 / 1.0342492)
    assert (second["rate_2"], second["inflation"]) == (0.0304576, pytest.approx(1.02**2))


def test_another_models_fund_is_valued_on_its_own_scenarios(folder, tmp_path):
    contracts = pl.read_csv("model_points/mp_passif_ep.csv")
    reserves, held = contracts["mt_pm_eu"].sum(), 6_208_125 + 2_445_625
    bonds = round(1.05 * reserves - held)
    (tmp_path / "bonds.csv").write_text(
        "ISIN,Type d'actif,VM,VNC,nominal,coupon_rate,maturity_date,category\n"
        f"OAT,Obligation,{bonds},{bonds},{bonds},0.031,2032-12-31,sovereign_eea\n"
    )
    shutil.copy("model_points/mp_actif_indices.csv", tmp_path)
    product = {"unit_linked_fund": "shares", "dynamic_lapses": False}
    assumptions = {
        "products": dict.fromkeys("123456", product),
        "unit_linked_funds": {"shares": {"equity": 1.0}},
    }
    files = {
        "policies": "mp_passif_ep",
        "curve": "gse_ct_ref",
        "mortality": "hyp_mort",
        "lapse_table": "hyp_passif_ep_prst_rt",
        "scenarios": "gse_output_*",
    }
    inputs = {role: f"model_points/{name}.csv" for role, name in files.items()}
    study = {"kind": "valuation", "valuation_date": "2022-12-31", "reading": READING}
    study["inputs"] = inputs | {"assets": str(tmp_path)}
    result = perenne.run(study, inputs={"assumptions": assumptions})
    units = contracts["mt_pm_uc"].sum()
    assert result.metrics["assets"] == pytest.approx(held + bonds + units)
    assert 0.5 < result.metrics["best_estimate"] / (reserves + units) < 1.5
    # One path is no martingale, and the run must not hide it.
    assert not all(check.passed for check in result.checks)
