"""Stands in for real use of the service. Run it to write traces.txt again."""

import random
from pathlib import Path

import service

MAX_PARCELS = 3  # and so the most visits to any module in one request


def draw_request(source):
    count = source.choices(range(1, MAX_PARCELS + 1), [6, 3, 1])[0]
    parcels = [f"{source.randint(100, 5000)}:{source.randint(500, 12_000)}" for _ in range(count)]
    return f"{'abroad' if source.random() < 0.3 else 'home'};{','.join(parcels)}"


def visits_of(request):
    """Each module's name and input, in order."""
    visits = []

    def call(module, given):
        visits.append((module.__name__, given))
        return module(given)

    service.quote(request, call)
    return visits


def draw_input(name, source):
    """One of the inputs that a module gets in use, with every visit as likely as any other.

    Taking the first visit of each request would favour short requests. So a place is drawn as well, and a request
    that has no such visit is passed over.
    """
    while True:
        inputs = [given for module, given in visits_of(draw_request(source)) if module == name]
        if (place := source.randrange(MAX_PARCELS)) < len(inputs):
            return inputs[place]


if __name__ == "__main__":
    source = random.Random(1)
    traces = (" -> ".join(name for name, _ in visits_of(draw_request(source))) for _ in range(300))
    Path(__file__).with_name("traces.txt").write_text("\n".join(traces) + "\n")
