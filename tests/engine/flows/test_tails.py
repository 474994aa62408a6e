import numpy as np
import pytest
from scipy import stats

from edge_app.engine.flows.tails import chi_square_tail, poisson_tail

SIZES = [0.0, *np.geomspace(1e-12, 1e4, 200).tolist(), 1e100, np.inf]


@pytest.mark.parametrize("dof", [1, 2, 3, 4, 7, 30, 201])
def test_the_chi_square_tail_is_scipys(dof):
    ours = [chi_square_tail(dof, value) for value in SIZES]
    assert ours == pytest.approx(stats.chi2.sf(SIZES, dof), rel=1e-9, abs=1e-300)


@pytest.mark.parametrize("count", [1, 2, 5, 40, 1300])
def test_the_poisson_tail_is_scipys(count):
    ours = [poisson_tail(count, mean) for mean in SIZES]
    assert ours == pytest.approx(stats.poisson.sf(count - 1, SIZES), abs=1e-10)
