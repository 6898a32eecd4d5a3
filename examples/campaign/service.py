"""A made-up service that quotes the postage of an order. Money is in cents, and weight in grams."""

VERSIONS = {"intake": "1", "rates": "1", "customs": "1", "invoice": "1"}
DUTY_FREE_UP_TO = 15_000


def intake(text):
    """From `abroad;1200:4500,300:900` to whether the order goes abroad, and each parcel's weight and value."""
    place, parcels = text.split(";")
    return place == "abroad", [tuple(map(int, parcel.split(":"))) for parcel in parcels.split(",")]


def rates(grams):
    """400, and 150 for every kilogram or part of one."""
    return 400 + 150 * -(-grams // 1000)


def customs(value):
    """A fifth of the value beyond the allowance."""
    return value // 5 if value > DUTY_FREE_UP_TO else 0


def invoice(charges):
    total = sum(charges)
    return f"{total // 100}.{total % 100:02d}"


def quote(text, call=lambda module, given: module(given)):
    """Every module is reached through `call`, so that a request can be traced."""
    is_abroad, parcels = call(intake, text)
    charges = [call(rates, grams) for grams, _ in parcels]
    if is_abroad:
        charges.append(call(customs, sum(value for _, value in parcels)))
    return call(invoice, charges)
