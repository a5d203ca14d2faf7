"""One fictional insurer has one valuation, however its files are written.

The expected figures are those of its plain files.
"""

import datetime

import pytest

import perenne
from perenne.formats.insurer.assets.holdings import read_holdings
from perenne.formats.insurer.assets.templates.tripartite import read_tripartite
from perenne.formats.insurer.policies import read_policies
from tests.formats.templates import TRIPARTITE
from tests.formats.writing import faults, places, text, workbook

STUDY = {
    "kind": "valuation",
    "valuation_date": datetime.date(2025, 12, 31),
    "scenarios": {"count": 16, "years": 15},
}
ASSUMPTIONS = {
    "opening": {"ppe": 20_000, "last_credited_rate": 0.01},
    "products": {
        "savings": {"fee": 0.007, "expense_per_policy": 300, "lapse": [0.02, 0.03, 0.06]},
        "pension": {"kind": "annuity", "expense_per_policy": 300},
    },
    "unit_linked_funds": {"shares": {"equity": 1}},
}
POLICIES = (
    "policy_id,product,sex,age,seniority,euro_reserve,unit_linked_reserve,unit_linked_fund,"
    "guaranteed_rate,annuity,reversion,spouse_age",
    "01,savings,F,71,24,420000,0,,0.025,,,",
    "02,savings,M,58,1,300000,100000,shares,0,,,",
    "03,pension,M,70,9,100000,0,,0.01,4500,0.6,67",
)
EXPORT = (
    "N° de contrat;Poche;Produit;Sexe;Date de naissance;Date d'effet;PM euros (€);PM UC;"
    "Support UC;TMG (%);Rente annuelle;Taux de réversion (%);Âge du conjoint",
    "01;A;savings;F;15/09/1954;01/03/2001;400 000,00;0;;2,5;;;",
    "01;B;savings;F;15/09/1954;01/03/2001;20 000,00;0;;2,5;;;",
    "02;Euro;savings;H;15/09/1967;01/03/2024;300 000,00;0;;0;;;",
    "02;UC;savings;H;15/09/1967;01/03/2024;0;100 000,00;shares;0;;;",
    "03;;pension;H;15/09/1955;01/03/2016;100 000,00;0;;1;4 500;60;67",
    "Total;;;;;;820 000,00;100 000,00;;;;;",
)
HOLDINGS = (
    "holding_id,asset_type,market_value,book_value,nominal,coupon_rate,maturity_date,category,"
    "rating,issuer,currency,equity_share,bond_share,cash_share,duration",
    "OAT,fixed_bond,290000,300000,300000,0.025,2034-05-25,sovereign_eea,,France,EUR",
    "OATI,linked_bond,96000,90000,100000,0.001,2036-07-25,sovereign_eea,,France,EUR",
    "STRIP,zero_coupon_bond,30000,32000,50000,,2040-04-25,sovereign_eea,,France,EUR",
    "UST,fixed_bond,29000,30000,30000,0.04,2030-02-15,sovereign_non_eea,AA,Treasury,USD",
    "SENIOR,fixed_bond,61000,60000,60000,0.036,2031-09-15,corporate,A,Group,EUR",
    "COVERED,fixed_bond,50000,50000,50000,0.03,2032-09-15,covered,AAA,Group,EUR",
    "FRN,floating_bond,40000,40000,40000,0.01,2030-03-15,corporate,BBB,Maker,EUR",
    "SHARE,equity,60000,40000,,,,type1,BBB,Maker,EUR",
    "STAKE,equity,20000,10000,,,,type2,,Subsidiary,EUR",
    "OFFICE,property,80000,50000,,,,,,,EUR",
    "OPAQUE,fund,30000,30000,,,,,,,EUR",
    "ACCOUNT,cash,40000,40000,,,,,A,Group,EUR",
    "DEPOSIT,fixed_bond,20200,20200,20000,0.02,2028-06-30,corporate,A,Group,EUR",
    "LOAN,fixed_bond,10000,10000,10000,0.05,2029-06-30,corporate,unrated,Borrower,EUR",
    "CREDIT A,fund,40000,36000,,,,,A,,EUR,,1,,8",
    "CREDIT BBB,fund,50000,45000,,,,,BBB,,EUR,,1,,4",
    "CREDIT CASH,fund,10000,9000,,,,,A,,EUR,,,1",
    "WORLD USD,fund,35000,28000,,,,,,,USD,1",
    "WORLD EUR,fund,15000,12000,,,,,,,EUR,1",
)
POSITIONS = (
    "Asset ID (C0040),Linked (C0090),Quantity (C0130),Par amount (C0140),Total amount (C0170)",
    *("ISIN/OAT,2,,210000,203000", "ISIN/OAT,2,,90000,87000", "ISIN/OATI,2,,100000,96000"),
    *("ISIN/STRIP,2,,50000,30000", "ISIN/UST,2,,30000,29000", "ISIN/SENIOR,2,,60000,61000"),
    *("ISIN/COVERED,2,,50000,50000", "ISIN/FRN,2,,40000,40000", "ISIN/SHARE,2,600,,60000"),
    *("STAKE,2,10,,20000", "OFFICE,2,,,80000", "ISIN/OPAQUE,2,30,,30000"),
    *("ACCOUNT,2,,40000,40000", "DEPOSIT,2,,20000,20200", "LOAN,2,,10000,10000"),
    *("ISIN/CREDIT,2,100,,100000", "ISIN/WORLD,2,50,,50000", "ISIN/WORLD,1,100,,100000"),
)
ASSETS = (
    "Asset ID (C0040),Issuer (C0200),Sector (C0230),Group (C0240),Country (C0270),"
    "Currency (C0280),CIC (C0290),Step (C0340),Duration (C0360),Maturity date (C0390),"
    "book_value,coupon_rate,asset_type",
    "ISIN/OAT,France,,,FR,EUR,FR11,1,7.4,2034-05-25,300000,0.025,",
    "ISIN/OATI,France,,,FR,EUR,FR11,1,10.4,2036-07-25,90000,0.001,linked_bond",
    "ISIN/STRIP,France,,,FR,EUR,FR11,1,13.8,2040-04-25,32000,0,",
    "ISIN/UST,Treasury,,,US,USD,US11,1,3.7,2030-02-15,30000,0.04,",
    "ISIN/SENIOR,Bank,,Group,FR,EUR,FR21,2,5,2031-09-15,60000,0.036,",
    "ISIN/COVERED,Home loans,,Group,FR,EUR,FR27,0,6,2032-09-15,50000,0.03,",
    "ISIN/FRN,Maker,,,FR,EUR,LU21,3,0.2,2030-03-15,40000,0.01,floating_bond",
    "ISIN/SHARE,Maker,,,FR,EUR,FR31,3,,,40000,,",
    "STAKE,Subsidiary,,,FR,EUR,XL31,,,,10000,,",
    "OFFICE,,,,,EUR,XT91,,,,50000,,",
    "ISIN/OPAQUE,Manager,K66.3,Group,FR,EUR,XL47,,,,30000,,",
    "ACCOUNT,Bank,,Group,FR,EUR,XT72,2,,,,,",
    "DEPOSIT,Bank,,Group,FR,EUR,XT74,2,2.4,2028-06-30,20200,0.02,",
    "LOAN,Borrower,,,FR,EUR,XT81,9,3.1,2029-06-30,10000,0.05,",
    "ISIN/CREDIT,Manager,K66.3,Group,FR,EUR,XL42,,5.2,,90000,,",
    "ISIN/WORLD,Manager,K66.3,Group,FR,USD,XL41,,,,40000,,",
)
FUNDS = (
    TRIPARTITE[0],
    "CREDIT,2025-12-31,FR21,EUR,0.4,FR,2,8",
    "CREDIT,2025-12-31,XL21,EUR,0.5,FR,3,4",
    "CREDIT,2025-12-31,XT72,EUR,0.1,FR,2,",
    "WORLD,2025-12-31,US31,USD,0.7,US,,",
    "WORLD,2025-12-31,FR31,EUR,0.3,FR,,",
)


def valued(**inputs):
    plain = {
        "policies": read_policies(text(*POLICIES)),
        "assets": read_holdings(text(*HOLDINGS)),
        "assumptions": ASSUMPTIONS,
        "curve": "builtin:eur-2025-12-31",
    }
    metrics = perenne.run(STUDY, inputs=plain | inputs).metrics
    return {name: value for name, value in metrics.items() if name != "cohorts"}


def asset_list():
    tables = {"positions": POSITIONS, "assets": ASSETS}
    return workbook(**{name: [row.split(",") for row in rows] for name, rows in tables.items()})


@pytest.fixture(scope="module")
def expected():
    return pytest.approx(valued(), rel=1e-8, abs=1e-6)


def test_the_list_of_assets_and_a_tripartite_file_give_the_plain_valuation(expected):
    assets, funds = read_holdings(asset_list()), read_tripartite(text(*FUNDS))
    assert valued(assets=assets, look_through=funds) == expected


def test_a_fund_takes_neither_the_name_nor_the_sector_of_its_manager():
    funds = read_holdings(asset_list()).table.filter(asset_type="fund")
    assert funds["issuer", "sector"].rows() == [("OPAQUE", None), ("CREDIT", None), ("WORLD", None)]


def test_a_french_export_with_a_row_for_each_pocket_gives_the_plain_valuation(expected):
    assert valued(policies=read_policies(text(*EXPORT, encoding="cp1252"))) == expected


@pytest.mark.parametrize(
    ("pockets", "counts"),
    [
        (["30,", "10,"], [0.75, 0.25]),
        (["0,", "0,"], [0.5, 0.5]),
        (["30,1", "10,"], [1, 0]),
        (["30,0.25", "0,"], [0.25, 0.75]),
        (["30,80", "10,", "5,20"], [80, 0, 20]),
    ],
)
def test_pockets_with_no_count_share_what_is_left_of_one_contract(pockets, counts):
    header = "policy_id,pocket,product,sex,age,euro_reserve,policy_count"
    rows = [f"1,{name},savings,F,50,{cells}" for name, cells in enumerate(pockets)]
    read = read_policies(text(header, *rows, "2,,savings,F,50,0,"))
    assert read.table["policy_count"].to_list() == [*counts, 1]
    assert "caveats" not in read.document


def test_a_contract_counted_on_each_of_its_pockets_is_warned_of():
    header = "policy_id,pocket,product,sex,age,euro_reserve,policy_count"
    read = read_policies(text(header, "7,a,savings,F,50,30,1", "7,b,savings,F,50,10,1"))
    assert read.table["policy_count"].to_list() == [1, 1]
    assert read.document["caveats"][0].startswith("1 contracts have a policy_count")
    assert "The first contract that is counted twice is at row 2" in read.notes


def test_an_age_that_contradicts_the_date_of_birth_is_refused():
    # The first two are the ages at the last and at the next birthday.
    header = "policy_id,product,sex,age,birth_date,euro_reserve"
    rows = [f"{age},pension,M,{age},1955-09-15,1000" for age in (70, 71, 69, 72)]
    found = faults(lambda: valued(policies=read_policies(text(header, *rows))))
    assert places(found) == [(4, "age", "69"), (5, "age", "72")]
