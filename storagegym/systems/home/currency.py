"""Currencies, and the prices that are plausible in each. No price is ever converted."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator

from storagegym.errors import InputError

DOLLARS = ("$", "USD", "AUD", "CAD", "NZD", "SGD")
SIGNS = {"€": "EUR", "£": "GBP"}
# Roughly how many units make a dollar. Our default costs suit the first group.
_GROUPS = {
    1: " ".join([*DOLLARS, "EUR GBP CHF"]),
    2: "BAM BGN",
    4: "AED ILS MYR PEN PLN QAR RON SAR",
    7: "BRL CNY DKK HKD",
    10: "MAD NOK SEK",
    20: "CZK MXN ZAR",
    40: "EGP PHP THB TRY TWD UAH UYU",
    100: "BDT INR ISK KES RSD RUB",
    150: "JPY",
    350: "HUF KZT LKR PKR",
    1200: "ARS CLP KRW NGN",
    4000: "COP",
    20_000: "IDR VND",
}
PER_DOLLAR = {code: units for units, codes in _GROUPS.items() for code in codes.split()}
DEAREST = 2.0  # $/kWh; no tariff or market has a higher median
HIGHEST_SPIKE = 25.0  # $/kWh; no market allows more


def _as_currency(given: Any) -> str:
    code = SIGNS.get(str(given), str(given).upper())
    if not re.fullmatch(r"\$|[A-Z]{3}", code):
        raise ValueError('give its ISO code, such as "EUR" or "SEK"')
    return code


Currency = Annotated[str, BeforeValidator(_as_currency)]


def require_plausible(
    name: str, price: float, currency: str, most: float = DEAREST, per: str = "kWh"
) -> None:
    """Refuse a price whose size is above `most` dollars. It is then in cents, or for a MWh."""
    if currency in PER_DOLLAR and abs(price) > most * PER_DOLLAR[currency]:
        raise InputError(
            f"{name} is {price:g} {currency}/{per}, which no real bill has. Give it for one {per}, and not "
            'in cents. If it is in another currency, name that, as in currency="SEK".'
        )
