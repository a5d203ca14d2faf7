"""A fictional insurer's three Excel files, as its own systems would export them."""

import datetime
import io

import openpyxl

PRODUCTS = {"EPARGNE": 90, "MULTI": 60}
"""With their number of contracts."""
POLICY_HEADERS = ("NUM_CTR", "CD_PROD", "Sexe", "Age", "Ancienneté", "MT_PM_EUR", "TMG", "Agence")


def workbook(*rows, title="Export"):
    book = openpyxl.Workbook()
    book.active.title = title
    for row in rows:
        book.active.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def policy_rows(growth=1):
    products = [name for name, count in PRODUCTS.items() for _ in range(count)]
    return [
        [f"C{n:05}", product, 1 + n % 2, 35 + n % 40, n % 15, growth * 600_000, 0.005, "Lyon"]
        for n, product in enumerate(products)
    ]


def policies(growth=1, slip=None):
    """They add up to 90 million, times the growth. A `slip` replaces the reserve of row 12."""
    rows = policy_rows(growth)
    rows[9][5] = slip or rows[9][5]
    return workbook(["Encours au 31/12"], POLICY_HEADERS, *rows)


def holdings():
    headers = ["Code ISIN", "Type d'actif", "Valeur de marché", "VNC", "Nominal", "Taux facial"]
    headers += ["Échéance", "Catégorie", "Notation"]
    terms = ("Obligation", 8.4e6, 8.5e6, 8.5e6, 0.028)
    bonds = [
        [f"OAT{n}", *terms, datetime.date(2027 + n, 5, 25), "Souverain EEE"] for n in range(10)
    ]
    shares = ["ACTIONS", "Actions", 14e6, 11e6, None, None, None, "type1", "A"]
    bank = ["BANQUE", "Trésorerie", 6e6, 6e6, None, None, None, "Banque", "A"]
    return workbook(headers, *bonds, shares, bank)


def curve():
    rates = ([years, 0.024 + 0.0004 * min(years, 20)] for years in range(1, 61))
    return workbook(["Maturité", "Taux zéro coupon"], *rates)
