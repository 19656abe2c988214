"""The reduction to a band, and its factor, against dense algebra."""

import numpy as np
import pytest

from mtdfrun.linalg.block_tridiagonal import WIDTH, ShiftedFactor, reduced


@pytest.mark.parametrize("rank", [2, 400])
@pytest.mark.parametrize("size", [3, WIDTH, WIDTH + 1, 2 * WIDTH, 3 * WIDTH + 17])
def test_the_band_keeps_determinants_forms_and_traces(size, rank):
    random = np.random.default_rng(size)
    root, columns = random.normal(size=(size, rank)), random.normal(size=(size, 3))
    g = root @ root.T / rank
    inverse = np.linalg.inv(0.7 * g + 0.2 * np.eye(size))
    band, turned = reduced(g.copy(), columns)
    factor = ShiftedFactor(band, 0.7, 0.2)
    assert factor.log_det == pytest.approx(-np.linalg.slogdet(inverse)[1], abs=1e-9)
    assert turned.T @ band.times(turned) == pytest.approx(columns.T @ g @ columns, abs=1e-9)
    assert turned.T @ factor.solve(turned) == pytest.approx(columns.T @ inverse @ columns, abs=1e-9)
    selected = factor.selected_inverse()
    assert (selected.trace(), selected.trace_with(band)) == pytest.approx((inverse.trace(), np.vdot(inverse, g)), 1e-11)
