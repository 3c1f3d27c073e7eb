"""float32 functions that vectorise inside kernels, where libm's would be called lane by lane."""

import numba
import numpy as np

f32 = np.float32
ZERO, HALF, ONE = f32(0), f32(0.5), f32(1)
TINY = f32(1e-30)

_inline = numba.njit(inline="always", error_model="numpy")


@_inline
def fast_log(value: np.float32) -> np.float32:
    """Natural logarithm of a positive number, to within 0.001."""
    bits = f32(value).view(np.int32)
    fraction = f32(np.int32(bits & 0x7FFFFF)) * f32(2.0**-23)
    bend = fraction * (ONE - fraction) * (f32(0.42286) - f32(0.15922) * fraction)
    return (f32(np.int32(bits - 0x3F800000)) * f32(2.0**-23) + bend) * f32(0.69314718)
