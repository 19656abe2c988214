import numpy as np
import pytest
from scipy import stats

from mtdfrun.inference.chi_square import upper_tail


@pytest.mark.parametrize("degrees", [1, 2, 3, 4, 7, 50, 999, 20_000])
def test_the_tail_agrees_with_scipy(degrees):
    values = [0.0, np.inf, *stats.chi2.isf([1 - 1e-9, 0.9, 0.5, 0.05, 1e-6, 1e-100], degrees)]
    np.testing.assert_allclose([upper_tail(degrees, one) for one in values], stats.chi2.sf(values, degrees), 1e-9)


def test_no_degrees_or_no_value_give_no_probability():
    assert np.isnan([upper_tail(0, 1.0), upper_tail(1, np.nan)]).all()
