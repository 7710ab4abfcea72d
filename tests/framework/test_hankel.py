import numpy as np
import pytest
from numpy.testing import assert_allclose

from framework.hankel import triangular_factor, windows


def test_windows_are_oldest_first():
    signal = np.array([[1.0, 10], [2, 20], [3, 30]])
    assert windows(signal, 2).tolist() == [[1, 10, 2, 20], [2, 20, 3, 30]]
    assert windows(signal, 4).shape == (0, 8)


@pytest.mark.parametrize("constant", [False, True])
def test_the_factor_pools_long_and_short_signals(constant):
    rng = np.random.default_rng(0)
    signals = [rng.normal(size=(samples, 2)) for samples in (4, 2, 9000, 50)]
    rows = [np.append([1] * constant, z[k : k + 3]) for z in signals for k in range(len(z) - 2)]
    factor = triangular_factor(signals, 3, constant=constant)
    assert not np.tril(factor, -1).any()
    assert_allclose(factor.T @ factor, np.transpose(rows) @ rows, atol=1e-8)
