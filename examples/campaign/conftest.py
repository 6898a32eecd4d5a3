"""Gives each test as many inputs, drawn from use, as the plan asks of its module."""

import csv
import random
from pathlib import Path

import pytest
import service
import usage


def pytest_addoption(parser):
    parser.addoption("--plan", default="plan.csv", help="A table of name and amount, from relopt solve --out.")


def module_of(test):
    return test.__name__.removeprefix("test_")


def pytest_generate_tests(metafunc):
    rows = csv.DictReader(Path(metafunc.config.getoption("plan")).read_text(encoding="utf-8-sig").splitlines())
    name = module_of(metafunc.function)
    amount = next(int(row["amount"]) for row in rows if row["name"] == name)
    # A new version gets new inputs. Those that showed a fault were used to fix it, so they would prove nothing.
    source = random.Random(f"{name} {service.VERSIONS[name]}")
    metafunc.parametrize("given", [usage.draw_input(name, source) for _ in range(amount)], ids=range(amount))


@pytest.fixture(autouse=True)
def record_version(request, record_property):
    record_property("version", service.VERSIONS[module_of(request.function)])
