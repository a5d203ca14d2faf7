"""Currency and country codes, and credit ratings."""

import itertools
import re

import polars as pl

from perenne.formats.reading.cells import plain, words
from perenne.formats.reading.columns import Foreign
from perenne.messages import Message

_ISO_4217 = """
AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD
CAD CDF CHF CLF CLP CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP
GMD GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW KWD
KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO
NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS
SRD SSP STN SVC SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND VUV WST XAF
XCD XCG XOF XPF YER ZAR ZMW ZWG
"""
CURRENCIES = _ISO_4217.split()
NOT_A_CURRENCY = Message("is not an ISO 4217 currency code")
EEA_CURRENCIES = ["BGN", "CHF", "CZK", "DKK", "EUR", "HUF", "ISK", "NOK", "PLN", "RON", "SEK"]
OTHER_CURRENCY = Foreign(
    r"\b(devise|currency|ccy|monnaie)\b",
    Message("amounts are taken as euros, and only a holding has a column currency"),
    harmful="^(?!eur)[a-z]{3}$",
    unless="currency",
)

_EURO_AREA = "AT BE BG CY DE EE ES FI FR GR HR IE IT LT LU LV MT NL PT SI SK"
_OTHER_EEA = "CZ DK HU IS LI NO PL RO SE"
_OTHER_OECD = "AU CA CH CL CO CR GB IL JP KR MX NZ TR US"
EURO_AREA = _EURO_AREA.split()
EEA = EURO_AREA + _OTHER_EEA.split()
OECD_OUTSIDE_EEA = _OTHER_OECD.split()
_COUNTRY_NAMES = """
austria:AT belgium:BE bulgaria:BG cyprus:CY germany:DE estonia:EE spain:ES finland:FI france:FR
greece:GR croatia:HR ireland:IE italy:IT lithuania:LT luxembourg:LU latvia:LV malta:MT
netherlands:NL portugal:PT slovenia:SI slovakia:SK czechia:CZ czechrepublic:CZ denmark:DK hungary:HU
iceland:IS liechtenstein:LI norway:NO poland:PL romania:RO sweden:SE australia:AU canada:CA
switzerland:CH chile:CL colombia:CO costarica:CR unitedkingdom:GB israel:IL japan:JP mexico:MX
korearepublicof:KR newzealand:NZ turkey:TR turkiye:TR unitedstates:US europeanunioninstitutions:EU
supranationalissuers:XA
"""
_IN_FRENCH = """
autriche:AT belgique:BE allemagne:DE bund:DE espagne:ES finlande:FI francais:FR francaise:FR oat:FR
grece:GR irlande:IE italie:IT btp:IT paysbas:NL danemark:DK hongrie:HU norvege:NO pologne:PL
roumanie:RO suede:SE australie:AU suisse:CH chili:CL royaumeuni:GB uk:GB gilt:GB japon:JP mexique:MX
turquie:TR etatsunis:US usa:US us:US bresil:BR brazil:BR chine:CN china:CN maroc:MA morocco:MA
"""


def countries_named(issuers: pl.Series) -> pl.Series:
    """The code of a country that each issuer's name holds, in English or in French; else null."""
    names = dict(pair.split(":") for pair in (_COUNTRY_NAMES + _IN_FRENCH).split())
    codes = {}
    for text in issuers.drop_nulls().unique():
        parts = words(text).split()
        spellings = (*parts, *map("".join, itertools.pairwise(parts)))
        codes[text] = next((names[word] for word in spellings if word in names), None)
    return pl.Series(issuers.name, map(codes.get, issuers), pl.String)


def country_codes(countries: pl.Series) -> pl.Series:
    """ISO 3166 codes, from codes or from the English names of EEA and OECD members; else null."""
    names = dict(pair.split(":") for pair in _COUNTRY_NAMES.split())
    codes = {}
    for text in countries.drop_nulls().unique():
        code = re.fullmatch(r"(?:\w+:)?([A-Za-z]{2})(?: - .*)?", text)
        codes[text] = code[1].upper() if code else names.get(plain(text))
    return pl.Series(countries.name, map(codes.get, countries), pl.String)


# Long-term scales of S&P, Fitch and Moody's, by step (Implementing Regulation 2016/1800).
_STEPS = (
    "0 AAA",
    "1 AA+ AA AA- AA1 AA2 AA3",
    "2 A+ A A- A1 A2 A3",
    "3 BBB+ BBB BBB- BAA BAA1 BAA2 BAA3",
    "4 BB+ BB BB- BA BA1 BA2 BA3",
    "5 B+ B B- B1 B2 B3",
    "6 CCC+ CCC CCC- CAA CAA1 CAA2 CAA3 CC CA C RD SD D",
)
_STEP_OF = {symbol: step for step, symbols in enumerate(_STEPS) for symbol in symbols.split()}
NOT_A_RATING = Message("is not a rating; write AAA to D, Aaa to C, a step from 0 to 6, or unrated")
_UNRATED = ("unrated", "notrated", "nr", "nonnote", "nonnotee", "wr", "wd")


def credit_steps(ratings: pl.Series) -> dict[str, int | None]:
    """The credit quality step of each text that is understood; None if it says unrated.

    Of several ratings the second best counts (Regulation 2015/35, Art. 4(4)).
    """
    known: dict[str, int | None] = {}
    for text in ratings.drop_nulls().unique():
        written = text.replace(" /*", "*").split("/")
        parts = [part for part in written if plain(part) not in _UNRATED]
        steps = [step for step in map(_step, parts) if step is not None]
        if len(steps) == len(parts):
            known[text] = max(sorted(steps)[:2], default=None)
    return known


def _step(rating: str) -> int | None:
    symbol = re.sub("[−–]", "-", "".join(rating.upper().split()))
    # Vendors mark a rating that is provisional, unsolicited or on watch: (P)A1, AAu, AA- *-.
    symbol = re.sub(r"^\(P\)|U?(\*[-+]?)?$", "", symbol)
    return _STEP_OF.get(re.sub(r"(?<=[0-6])[.,]0+$", "", symbol))
