"""Exponentials and logarithms of whole rows, right but for the last digit or two.

The system's take one number at a time, as do NumPy's without AVX-512. With those, `race` and
`expected` need a third more processor time on a matrix in memory, though the draws are the same.
These have no call or branch in them, so the processor takes several numbers at once.
"""

import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo._utils.compiled import fused

#: ln 2 in two parts. The first ends in zeros, so that its multiples are exact.
_LN2_HIGH = 2977044471 / 2**32
_LN2_LOW = 1.9082149292705877e-10
_PER_LN2 = 1.4426950408889634
#: A float has this many bits of fraction, and above them its power of two plus `_BIAS`.
_FRACTION, _BIAS = 52, 1023
#: A whole number that is added to this stands in the lowest bits of the sum.
_WHOLE = 1.5 * 2**_FRACTION
_WHOLE_BITS = int(np.float64(_WHOLE).view(np.int64))
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))
_LEAST_EXPONENT = -708.0


@fused
def exp_in_place(values: Floats) -> None:
    """Replace numbers up to 709 by their exponentials. Any under -708 gives 0."""
    for index in range(len(values)):
        value = values[index]
        shifted = value * _PER_LN2 + _WHOLE
        twos = shifted - _WHOLE
        x = value - twos * _LN2_HIGH - twos * _LN2_LOW
        # Taylor's series, in groups that need not wait for each other.
        x2 = x * x
        x4 = x2 * x2
        low = 1 / 2 + x * (1 / 6) + x2 * (1 / 24 + x * (1 / 120))
        middle = 1 / 720 + x * (1 / 5040) + x2 * (1 / 40320 + x * (1 / 362880))
        high = 1 / 3628800 + x * (1 / 39916800) + x2 * (1 / 479001600 + x * (1 / 6227020800))
        series = 1 + (x + x2 * (low + x4 * (middle + x4 * high)))
        power = np.int64((np.float64(shifted).view(np.int64) + _BIAS) << _FRACTION)
        values[index] = series * power.view(np.float64) if value >= _LEAST_EXPONENT else 0.0


@fused
def log_in_place(values: Floats) -> None:
    """Replace finite numbers from 1e-307 up by their natural logarithms."""
    for index in range(len(values)):
        bits = np.float64(values[index]).view(np.int64)
        power = (bits - _ROOT_HALF_BITS) >> _FRACTION
        near_one = np.int64(bits - (power << _FRACTION)).view(np.float64)
        twos = np.int64(power + _WHOLE_BITS).view(np.float64) - _WHOLE
        # The series of 2 artanh(x).
        x = np.divide(near_one - 1, near_one + 1)
        x2 = x * x
        x4 = x2 * x2
        x8 = x4 * x4
        low = 2 / 3 + x2 * (2 / 5) + x4 * (2 / 7 + x2 * (2 / 9))
        high = 2 / 11 + x2 * (2 / 13) + x4 * (2 / 15 + x2 * (2 / 17)) + x8 * (2 / 19)
        values[index] = twos * _LN2_HIGH + (2 * x + (x * x2 * (low + x8 * high) + twos * _LN2_LOW))
