"""Products of a small matrix and a vector, for kernels.

At these sizes starting a loop costs as much as running it, so each keeps four sums going at once.
The last row or columns stand in for those that a last group lacks.
"""

from pulsetrace._arrays import Floats, kernel
from pulsetrace._simd import load_quad, quad_total, store_quad, zero_quad


@kernel(fastmath={"contract"}, _nrt=False)
def multiply(matrix: Floats, x: Floats, out: Floats) -> None:
    """`out = matrix @ x`, from as many rows as `out` has values and as many columns as `x`."""
    last, width, whole = out.size - 1, matrix.shape[1], x.size & ~3
    for a in range(0, out.size, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        of_a = of_b = of_c = of_d = zero_quad()
        for j in range(0, whole, 4):
            values = load_quad(x, j)
            of_a = of_a + load_quad(matrix, a * width + j) * values
            of_b = of_b + load_quad(matrix, b * width + j) * values
            of_c = of_c + load_quad(matrix, c * width + j) * values
            of_d = of_d + load_quad(matrix, d * width + j) * values
        at_a, at_b = quad_total(of_a), quad_total(of_b)
        at_c, at_d = quad_total(of_c), quad_total(of_d)
        for left in range(x.size & 3):
            j = whole + left
            at_a, at_b = at_a + matrix[a, j] * x[j], at_b + matrix[b, j] * x[j]
            at_c, at_d = at_c + matrix[c, j] * x[j], at_d + matrix[d, j] * x[j]
        out[a], out[b], out[c], out[d] = at_a, at_b, at_c, at_d


@kernel(fastmath={"contract"}, _nrt=False)
def combine(weights: Floats, matrix: Floats, out: Floats) -> None:
    """`out = weights @ matrix`, from as many rows as there are weights. `out` has 4 or more."""
    last = out.size - 4
    for j in range(0, out.size, 16):
        a, b, c, d = min(j, last), min(j + 4, last), min(j + 8, last), min(j + 12, last)
        at_a = at_b = at_c = at_d = zero_quad()
        for row in range(weights.size):
            weight, first = weights[row], row * matrix.shape[1]
            at_a = at_a + weight * load_quad(matrix, first + a)
            at_b = at_b + weight * load_quad(matrix, first + b)
            at_c = at_c + weight * load_quad(matrix, first + c)
            at_d = at_d + weight * load_quad(matrix, first + d)
        store_quad(out, a, at_a)
        store_quad(out, b, at_b)
        store_quad(out, c, at_c)
        store_quad(out, d, at_d)


@kernel(inner=True, fastmath={"contract"}, _nrt=False)
def subtract_outer(matrix: Floats, x: Floats) -> None:
    """`matrix -= outer(x, x)`."""
    size, whole = x.size, x.size & ~3
    for row in range(size):
        factor, first = x[row], row * size
        for j in range(0, whole, 4):
            store_quad(matrix, first + j, load_quad(matrix, first + j) - factor * load_quad(x, j))
        for j in range(size & 3):
            matrix[row, whole + j] -= factor * x[whole + j]
