"""Elementary functions of `Vector`, good to about 1e-6."""

import math

from pulsetrace._simd import (
    Vector,
    binary_exponent,
    floor,
    maximum,
    power_of_two,
)
from pulsetrace.tracking._decorators import inlined

_LN2 = math.log(2.0)


@inlined
def exp(x: Vector) -> Vector:
    x = maximum(x, -80.0)
    whole = floor(x * (1.0 / _LN2) + 0.5)
    r = x - whole * _LN2
    series = 1.0 + r * (
        1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720)))))
    )
    return series * power_of_two(whole)


@inlined
def log(x: Vector) -> Vector:
    whole = binary_exponent(x * math.sqrt(2.0))
    mantissa = x * power_of_two(0.0 - whole)
    r = (mantissa - 1.0) / (mantissa + 1.0)
    square = r * r
    return whole * _LN2 + r * (2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))


@inlined
def cos_sin(cycles: Vector) -> tuple[Vector, Vector]:
    """Of an angle in cycles, by doubling the half angle, for which short series suffice."""
    half = (cycles - floor(cycles + 0.5)) * math.pi
    s = half * half
    sin = half * (
        1.0 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * (1 / 362880 - s * 2.47e-8))))
    )
    cos = 1.0 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * (1 / 40320 - s * 2.705e-7))))
    return cos * cos - sin * sin, 2.0 * sin * cos
