import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from framework import Reference


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ("none", [0, 0, 0, 0, 0, 0, 0]),
        ("step", [0, 0, 1, 1, 1, 1, 1]),
        ("square", [0, 0, 1, 1, -1, -1, 1]),
        ("sine", [0, 0, 0, 1, 0, -1, 0]),
    ],
)
def test_shapes(shape, expected):
    reference = Reference(shape=shape, amplitude=[1, -3], start=0.2, period=0.4)
    assert_allclose(reference.generate(7, 2, 0.1), np.outer(expected, [1, -3]), atol=1e-12)


@pytest.mark.parametrize("options", [{"period": 1}, {"start": 10}, {"amplitude": [1, 2]}])
def test_a_reference_that_does_not_fit_the_run_is_refused(options):
    with pytest.raises(framework.Error, match=f"reference.{next(iter(options))}"):
        Reference(shape="sine", **options).generate(10, 1, 1.0)
