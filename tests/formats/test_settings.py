from typing import Literal

import msgspec
import pytest

from perenne.formats.settings import Rate, Settings, Share, decode, encode, parse_toml, with_values
from tests.formats.writing import faults, places, text


class Product(Settings, frozen=True, kw_only=True):
    guaranteed_rate: Rate
    kind: Literal["savings", "annuity"] = "savings"
    lapses: tuple[Share, ...] = ()
    floor: float = 0.0
    cap: float | None = None

    def __post_init__(self):
        if self.cap is not None and self.cap < self.floor:
            raise ValueError("cap is below floor")


class Book(Settings, frozen=True, kw_only=True):
    name: str = "book"
    products: dict[str, Product] = msgspec.field(default_factory=dict)


def read(*lines, encoding="utf-8"):
    values, written = parse_toml(text(*lines, encoding=encoding))
    return decode(values, Book, "book.toml", written)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_settings_are_read_in_any_usual_encoding(encoding):
    assert read('name = "épargne"', encoding=encoding).name == "épargne"


def test_every_fault_comes_with_its_line_and_key():
    found = faults(
        read,
        'nme = "x"',
        "[products.a]",
        "guaranteed_rate = 3",
        'kind = "loan"',
        "lapses = [0.1, -0.2]",
        "floor = nan",
        "[products.b]",
    )
    assert places(found) == [
        (1, "nme", None),
        (3, "products.a.guaranteed_rate", "3"),
        (4, "products.a.kind", "loan"),
        (5, "products.a.lapses.2", "-0.2"),
        (6, "products.a.floor", "nan"),
        (7, "products.b.guaranteed_rate", None),
    ]
    advice = "did you mean name?", "0.03 for 3%", "savings, annuity", ">= 0", "finite", "required"
    for fault, words in zip(found, advice, strict=True):
        assert words in fault.cause


def test_a_rule_between_keys_is_reported_on_their_table():
    (fault,) = faults(read, "[products.a]", "guaranteed_rate = 0", "floor = 2", "cap = 1")
    assert (fault.row, fault.column, fault.cause) == (1, "products.a", "cap is below floor")


def test_broken_toml_names_its_line():
    assert faults(read, 'name = "x"', "products = = 1")[0].row == 2


def test_endless_nesting_is_refused():
    assert "nested over 32 levels" in faults(read, "name = " + "[" * 5000)[0].cause


def test_encoding_writes_the_defaults_and_decodes_back():
    book = read("[products.a]", "guaranteed_rate = 0.01", "lapses = [0.1]")
    assert encode(book)["products"]["a"]["kind"] == "savings"
    assert decode(encode(book), Book, "stored") == book


def test_dotted_keys_change_a_copy():
    values = {"a": {"b": 1, "c": 2}}
    assert with_values(values, {"a.b": 3, "d.e": 4}) == {"a": {"b": 3, "c": 2}, "d": {"e": 4}}
    assert values == {"a": {"b": 1, "c": 2}}
