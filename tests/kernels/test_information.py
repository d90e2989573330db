"""The kernels' own logarithms and exponentials."""

import numpy as np
from scipy.special import gammaln

from aldag_jax.kernels import information
from aldag_jax.kernels.compilation import Kernel


def test_logarithms_match_the_c_library():
    x = np.concatenate([np.exp(np.linspace(-25, 36, 3000)), np.arange(1.0, 1000)])
    np.testing.assert_allclose(Kernel(information.log)(x), np.log(x), rtol=1e-15, atol=3e-16)
    np.testing.assert_allclose(Kernel(information.log_gamma)(x), gammaln(x), rtol=1e-14, atol=1e-12)
    assert Kernel(information.xlogx)(np.zeros(1)).tolist() == [0]


def test_exponentials_match_the_c_library():
    x = -np.geomspace(1e-9, 690, 3000)
    np.testing.assert_allclose(Kernel(information.exp)(x), np.exp(x), rtol=2e-13)
