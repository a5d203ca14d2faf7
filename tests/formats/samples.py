"""A small fictional file in each layout, with the kind that reads it. A bar ends a line."""

from tests.formats.templates import ASSETS, BOOKS, POSITIONS, TRIPARTITE

_DAYS = "|".join(f"1,2003080{day},300,0" for day in (1, 2, 3))
_JOINED = [
    f"{asset},{position.partition(',')[2]},{books.partition(',')[2]}"
    for asset, position, books in zip(
        ASSETS[:5], POSITIONS[:2] + POSITIONS[4:], BOOKS, strict=False
    )
]
_LIFE = "Nombre de survivants,Quotient de mortalité (en âge en années révolues)"

SAMPLES = {
    "policies": (
        "policies",
        "policy_id,product,sex,birth_date,pm,tmg (%)|1,a,M,1960-01-31,5,2|2,a,F,22000,6,1",
    ),
    "holdings": (
        "assets",
        "holding_id,asset_type,market_value,book_value,rating,cash_share"
        "|1,fund,5,5,A,1|2,cash,5,5,,",
    ),
    "trades": ("trades", "holding_id,amount,side,dealing_cost|1,5,sell,0.001|2,5,buy,"),
    "intensities": ("carbon_intensities", "issuer,sector,carbon_intensity|A,,120|,C24,900"),
    "asset_list": ("assets", "|".join(_JOINED)),
    "tripartite": ("look_through", "|".join(TRIPARTITE)),
    "shock_set": (
        "shock_set",
        "risk,selector,key,size,adverse_only|mortality,age,5,0.1,true|equity,,,-0.3,",
    ),
    "long_table": ("mortality_table", "sex,generation,age,qx|M,1950,60,0.1|M,1950,61,0.2"),
    "wide_table": ("mortality_table", "age / generation,1950,1951|60,100,0|61,50,100"),
    "life_table": (
        "mortality_table",
        f"Âge,Femmes,,Hommes,|,{_LIFE},{_LIFE}|0,100000,357,100000,424|1,99643,26,99576,26",
    ),
    "xtbml": (
        "mortality_table",
        '<XTbML>|<Table><Values><Axis>|<Y t="1">0.1</Y>|<Y t="2">0.25</Y>'
        "|</Axis></Values></Table></XTbML>",
    ),
    "population": ("population", "year,age,female,male|2000,0,1.5,2|2000,1,3,4"),
    "mortality_database": (
        "population",
        "Fictional, Deaths (period 1x1)||  Year  Age  Female  Male  Total"
        "|  2000  0  1.50  2.25  3.75|  2000  1+  3.00  4.00  7.00",
    ),
    "death_probabilities": (
        "death_probabilities",
        "quotient femmes,pour 100 000,age atteint|,0 an,1 an|2000,5,6|2001,5,6",
    ),
    "station": ("temperatures", f"STAID,DATE,TX,Q_TX|{_DAYS}"),
    "drias": (
        "temperatures",
        "# DRIAS|# Mnemonique 1 : tasmaxAdjust|# Unite restituee 1 : K|# Format de la ligne :"
        '|# "Date tasmaxAdjust"|2003-08-01 300.15|2003-08-02 305.65',
    ),
    "emissions": ("emissions", "year,nox,co2e|1990,1,2|1991,3,4"),
    "inventory": ("emissions", "pollutant,1990,1991|nox,1,2|co2e,3,4"),
    "attributed_deaths": (
        "attributed_deaths",
        "age,rei,metric,year,val|All ages,Heat,Rate,2000,1|5-9,Heat,Rate,2000,1",
    ),
    "swap_rates": ("curve", "maturity,swap_rate|1,0.02|2,0.0215|5,0.023|10,0.025|20,0.027"),
    "spot_rates": ("curve", "date,maturity,spot|2025-12-31,1,0.02|2025-12-31,2,0.0215"),
    "swaptions": ("swaptions", "expiry,5Y,10Y|1Y,0.0065,0.007|5Y,0.0071,0.0069"),
    "engine_quotes": (
        "swaptions",
        "20160205 SWAPTION/RATE_NVOL/EUR/1Y/5Y/ATM 0.0065"
        "|20160205 SWAPTION/RATE_NVOL/EUR/5Y/5Y/ATM 0.0071",
    ),
    "history": ("history", "date,index,rate|2020-01-31,100,0.01|2020-02-29,101.5,0.02"),
    "factor_library": (
        "history",
        "This file was created for a test||,Mkt-RF,RF|202001,1.5,0.1|202002,-2.25,0.1",
    ),
    "quotes": (
        "history",
        "Price,Close,Open|Ticker,A,A|Date,,|2020-01-31,100,99|2020-02-29,101.5,100",
    ),
    "inventory_of_holdings": (
        "assets",
        "isin,type d'actif,vnc,quantite,cours,coupon couru|X,Actions,5,2,3,"
        "|X,Actions,6,1,3,|Total,,11,,,",
    ),
    "blocks": ("mortality_table", "A|age,qx,qy|60,0.2,0.1|61+,1,1||B|age,lx|60,100|61,90"),
    "scenarios": (
        "scenario_set",
        "scenario,time,term,deflator,equity,property,inflation,rate|1,2025,1,1,1,1,1,0.02"
        "|1,2026,1,0.98,1.1,1,1,0.03",
    ),
    "scenarios_across": (
        "scenario_set",
        "scenario,variable,0,1|1,deflator,1,0.98|1,equity,1,1.1|1,property,1,1|1,inflation,1,1"
        "|1,zc_1,0.98,0.97",
    ),
    "iamc": ("iamc", "Model,Scenario,Region,Variable,Unit,2020,2025|M,S,EU,Price,EUR,1.5,2"),
    "pathways": ("pathways", "pathway,variable,key,year,value|b,warming,,2100,1.6"),
    "assumptions": (
        "assumptions",
        '[opening]|ppe = 1500.5|ppe_vintages = [1000, 500.5]|[products."épargne"]'
        "|guaranteed_rate = 0.01",
    ),
    "mapping": (
        "mapping",
        'decimal = "comma"|columns = { policy_id = "N°", sex = "SX" }|[values.sex]|1 = "M"',
    ),
}
