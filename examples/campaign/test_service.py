"""Each module against its specification. conftest.py draws the inputs."""

import math
from decimal import Decimal

import service


def test_intake(given):
    is_abroad, parcels = service.intake(given)
    assert given == ("abroad;" if is_abroad else "home;") + ",".join(f"{grams}:{value}" for grams, value in parcels)


def test_rates(given):
    assert service.rates(given) == 400 + 150 * math.ceil(given / 1000)


def test_customs(given):
    assert service.customs(given) == max(given - 15_000, 0) // 5


def test_invoice(given):
    assert Decimal(service.invoice(given)) * 100 == sum(given)
