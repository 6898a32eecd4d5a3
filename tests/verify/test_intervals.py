"""The checker's arithmetic, against mpmath at 60 digits."""

import math
import operator
import sys

import mpmath
import numpy as np
import pytest
from hypothesis import given
from support import seeds

from relopt.verify import poisson
from relopt.verify.intervals import Interval, exact, hazard, typed

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def numbers(random, decades=300):
    return random.choice([-1, 1], 40) * 10 ** random.uniform(-decades, decades, 40)


def encloses(found, true_values):
    ends = zip(np.ravel(found.low), true_values, np.ravel(found.high), strict=True)
    return all(mpmath.mpf(float(low)) <= value <= mpmath.mpf(float(high)) for low, value, high in ends)


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
@given(seed=seeds)
def test_arithmetic_encloses_the_exact_result_through_overflow_and_underflow(operation, seed):
    random = np.random.default_rng(seed)
    a, b = numbers(random, random.choice([1, 300])), numbers(random, random.choice([1, 300]))
    with mpmath.workdps(700):
        assert encloses(operation(exact(a), exact(b)), [operation(mpmath.mpf(x), y) for x, y in zip(a, b, strict=True)])


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "tanh"])
@given(seed=seeds)
def test_functions_enclose_the_exact_result_and_stay_narrow(name, seed):
    x = np.concatenate([numbers(np.random.default_rng(seed), 2.8), numbers(np.random.default_rng(seed), 20) / 1e20])
    x = np.abs(x) if name.startswith("log") else x
    found = getattr(exact(x), name)()
    with mpmath.workdps(60):
        assert encloses(found, [getattr(mpmath, name)(mpmath.mpf(each)) for each in x])
    assert (found.high - found.low <= 1e-14 * np.abs(found.high)).all()


@given(seeds)
def test_sums_enclose_the_exact_result_when_terms_cancel(seed):
    random = np.random.default_rng(seed)
    x = np.concatenate([values := numbers(random, 8), -values * (1 + 1e-15)])
    groups = np.tile(random.integers(0, 3, 40), 2)
    with mpmath.workdps(60):
        assert encloses(exact(x).sum_by(groups, 3), [mpmath.fsum(x[groups == group]) for group in range(3)])
        assert encloses(exact(x).total(), [mpmath.fsum(x)])


def test_a_typed_decimal_and_its_double_are_both_enclosed():
    with mpmath.workdps(60):
        assert encloses(typed([0.1, 0.3]), [mpmath.mpf("0.1"), mpmath.mpf("0.3")])
        for reliability in (mpmath.mpf("0.999999999"), mpmath.mpf(0.999999999)):
            assert encloses(hazard(0.999999999), [-mpmath.log(reliability)])


def test_what_is_undefined_stays_undefined():
    through_zero = Interval(np.array(-1.0), np.array(1.0))
    for found in (exact(1) / through_zero, exact(1) / 0.0, through_zero.log(), exact(math.nan) * 0.0):
        assert np.isnan(found.low)


@pytest.mark.parametrize("allowed", [0, 1, 13, 700, 10_000])
@pytest.mark.parametrize("risk", [0.4, 0.05, 1e-9, 1e-60])
def test_poisson_tails_and_quantiles(allowed, risk):
    def at_most(mean):
        return mpmath.gammainc(allowed + 1, mpmath.mpf(float(mean)), regularized=True)

    accepted, rejected = poisson.mean_accepted(risk, allowed), poisson.mean_rejected(risk, allowed)
    with mpmath.workdps(100):
        assert at_most(accepted.high) <= risk <= at_most(accepted.low)
        assert 1 - at_most(rejected.low) <= risk <= 1 - at_most(rejected.high)
        true = at_most(accepted.low)
        assert true <= poisson.tails(float(accepted.low), allowed)[0] <= true * (1 + 1e-14)


@pytest.mark.parametrize("repeats", [1, 200])
def test_short_and_long_arrays_are_rounded_outward_by_exactly_one_step(repeats):
    sizes = [0.0, 5e-324, sys.float_info.min, 0.1, 1.0, sys.float_info.max, math.inf, math.nan]
    values = [*sizes, *(-size for size in sizes)] * repeats
    found = exact(values) + 0.0
    for end, toward in ((found.low, -math.inf), (found.high, math.inf)):
        assert list(map(repr, end.tolist())) == [repr(math.nextafter(x, toward) if x else 0.0) for x in values]
