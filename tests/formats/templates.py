"""Fictional regulatory templates, for the tests of their readers."""

POSITIONS = [
    "C0040,C0090,C0140,C0160,C0170",
    "ISIN/FR01,2,600,590,610",
    "ISIN/FR01,2,400,390,405",
    "ISIN/FR01,1,50,50,51",
    "ISIN/US02,2,200,199,190",
    "ISIN/DE03,2,100,99,101",
    "ISIN/FR04,2,,70,80",
    "CAU/05,2,,20,30",
    "ISIN/LU06,2,,90,95",
    "CAU/07,2,,,40",
    "CAU/08,2,,300,500",
]
ASSETS = [
    "C0040,C0200,C0230,C0240,C0270,C0280,C0290,C0340,C0390",
    "ISIN/FR01,France,,,FR,EUR,FR11,1,2034-05-25",
    "ISIN/US02,Treasury,,,UNITED STATES,USD,US11,Credit quality step 1,2030-02-15",
    "ISIN/DE03,Fictional bank,K64.1.9 - Other,Fictional group,DE,EUR,XL27,9,9999-12-31",
    "ISIN/FR04,Fictional company,C19.2,,FR,EUR,FR31,,",
    "CAU/05,Fictional start-up,,,FR,EUR,XL31,,",
    "ISIN/LU06,Fictional manager,,,LU,EUR,XL44,,",
    "CAU/07,Fictional bank,,,FR,EUR,XT72,2,",
    "CAU/08,,,,,EUR,XT91,,",
]
BOOKS = [
    "holding_id,book_value,coupon_rate",
    *("FR01,985,0.0125", "US02,198,0.02", "DE03,99,0.04"),
    *("FR04,70,", "CAU/05,20,", "LU06,90,", "CAU/08,250,"),
]

TRIPARTITE = [
    "1_Portfolio_identifying_data,6_Valuation_date,12_CIC_code_of_the_instrument,"
    "21_Quotation_currency_(A),26_Valuation_weight,52_Issuer_country,59_Credit_quality_step,"
    "90_Modified_duration_to_maturity_date",
    "MIXED,2025-12-31,FR11,EUR,0.3,FR,1,8.25",
    "MIXED,2025-12-31,XL21,EUR,0.2,FR,3,4.5",
    "MIXED,2025-12-31,XL21,EUR,0.1,FR,3,12.25",
    "MIXED,2025-12-31,US31,USD,0.25,US,,",
    "MIXED,2025-12-31,BR31,BRL,0.1,BR,,",
    "MIXED,2025-12-31,XT72,EUR,0.05,FR,2,",
    "SHARES,2025-11-30,FR31,EUR,1,FR,,",
]
