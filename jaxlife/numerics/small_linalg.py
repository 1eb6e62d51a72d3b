"""Eigenvalues and factorisations of small matrices, in plain array operations.

LAPACK calls inside a vmapped `while_loop` can deadlock on jax 0.10, and are slow at this size. So kernels use
`symmetric_eigen`, which is the cyclic Jacobi method, and `whitened`, which is the modified Gram-Schmidt method. The
other functions factorise NumPy arrays between kernels.
"""

import functools
import itertools
import operator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.numerics.arrays import Array, HostArray

# Jacobi's method converges quadratically, so the limit on its sweeps is this plus at most one for every two rows.
_LEAST_SWEEPS = 4
# An off-diagonal entry this small, relative to the diagonal, is ignored. An eigenvalue errs by about its square.
_NEGLIGIBLE = 1e-11
# A matrix with up to this many rows is rotated one pair of rows at a time, and a larger one many pairs at once.
_MOST_PAIR_BY_PAIR = 5
# A column counts as linearly dependent if projecting out the earlier ones leaves less than this share of its length.
# What is left then has fewer than six correct digits.
DEPENDENT = 1e-10
# A correlation matrix with an eigenvalue below this, which is some 50 roundings, may have no Cholesky factor.
_LEAST_EIGENVALUE = 1e-14


def _angle(off: Array, gap: Array) -> tuple[Array, Array]:
    """Return the cosine and the tangent of the Jacobi rotation that zeroes the off-diagonal entry `off`.

    `gap` is half the difference between the two diagonal entries.
    """
    is_zero, ratio = off == 0, gap / off
    root = lax.sqrt(1 + ratio * ratio)
    tangent = jnp.where(is_zero, 0.0, 1 / jnp.where(ratio < 0, ratio - root, ratio + root))
    return 1 / lax.sqrt(1 + tangent * tangent), tangent


def _matters(off: Array, first: Array, second: Array) -> Array:
    """Return whether an off-diagonal entry is not negligible beside the diagonal entries of its row and column."""
    return lax.abs(off) > _NEGLIGIBLE * lax.sqrt(lax.abs(first)) * lax.sqrt(lax.abs(second))


Entries = dict[tuple[int, int], Array]


def _rotate(upper: Entries, vectors: Entries, p: int, q: int, size: int) -> None:
    """Apply in place the Jacobi rotation that zeroes entry (p, q). `upper` holds the matrix's upper triangle."""
    off = upper[p, q]
    cosine, tangent = _angle(off, (upper[q, q] - upper[p, p]) * 0.5)
    sine, shift = cosine * tangent, tangent * off
    upper[p, p], upper[q, q], upper[p, q] = upper[p, p] - shift, upper[q, q] + shift, np.zeros((), off.dtype)
    pairs = [(vectors, (i, p), (i, q)) for i in range(size)]
    pairs += [(upper, (min(i, p), max(i, p)), (min(i, q), max(i, q))) for i in range(size) if i not in (p, q)]
    for entries, first, second in pairs:
        a, b = entries[first], entries[second]
        entries[first], entries[second] = cosine * a - sine * b, cosine * b + sine * a


def _pair_by_pair(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors by Jacobi's method, one rotation at a time.

    Each entry is held as a separate scalar, so the traced program needs no indexing.
    """
    size, every = len(matrix), range(len(matrix))
    pairs = list(itertools.combinations(every, 2))
    flat = jnp.unstack(matrix.ravel())
    upper: Entries = {(i, j): flat[i * size + j] for i in every for j in every[i:]}
    vectors: Entries = {(i, j): np.array(i == j, matrix.dtype) for i in every for j in every}

    def sweep(state: tuple[Entries, Entries, Any]) -> tuple[Entries, Entries, Any]:
        upper, vectors = dict(state[0]), dict(state[1])
        for p, q in pairs:
            _rotate(upper, vectors, p, q, size)
        return upper, vectors, state[2] + 1

    def goes_on(state: tuple[Entries, Entries, Any]) -> Array:
        upper, _, sweeps = state
        is_open = (_matters(upper[p, q], upper[p, p], upper[q, q]) for p, q in pairs)
        return functools.reduce(operator.or_, is_open) & (sweeps < _LEAST_SWEEPS + size // 2)

    state = upper, vectors, 0
    # For a 2 by 2 matrix one rotation is exact, so no loop is needed.
    upper, vectors, _ = lax.while_loop(goes_on, sweep, state) if pairs[1:] else sweep(state)
    return jnp.stack([upper[i, i] for i in every]), jnp.stack(list(vectors.values())).reshape(size, size)


def _round_robin(matrix: Array, vectors: Array) -> tuple[Array, Array]:
    """Rotate each row of the first half against its partner in the second, and reorder the rows for the next round.

    The order is that of a round-robin tournament, so every pair of rows meets once in a sweep.
    """
    half = len(matrix) // 2
    first, second = np.arange(half), half + np.arange(half)
    cosine, tangent = _angle(matrix[first, second], (matrix[second, second] - matrix[first, first]) / 2)
    cosine, tangent = cosine[:, None], tangent[:, None]
    seats = np.array([0, half, *first[1:-1], *second[1:], half - 1])
    is_zeroed = np.roll(np.eye(2 * half, dtype=bool), half, axis=0)[np.ix_(seats, seats)]

    def turn_rows(m: Array) -> Array:
        top, bottom = m[:half], m[half:]
        upper, lower = cosine * (top - tangent * bottom), cosine * (bottom + tangent * top)
        return jnp.concatenate([upper[:1], lower[:1], upper[1:-1], lower[1:], upper[-1:]])

    return jnp.where(is_zeroed, 0.0, turn_rows(turn_rows(matrix).T)), turn_rows(vectors)


def _half_against_half(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors by Jacobi's method, with all the rotations of a round done at once.

    A whole sweep restores the order of the rows. An odd size is padded with a row of zeros, which is never rotated.
    """
    size = len(matrix)
    even = size + size % 2
    every = np.arange(even)

    def sweep(state: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        return *lax.fori_loop(0, even - 1, lambda _, pair: _round_robin(*pair), state[:2]), state[2] + 1

    def goes_on(state: tuple[Array, Array, Any]) -> Array:
        diagonal = state[0][every, every]
        is_open = _matters(state[0], diagonal[:, None], diagonal[None]) & (every[:, None] != every)
        return is_open.any() & (state[2] < _LEAST_SWEEPS + size.bit_length())

    matrix, rows, _ = lax.while_loop(goes_on, sweep, (jnp.pad(matrix, (0, even - size)), np.eye(even), 0))
    return matrix[every, every][:size], rows[:size, :size].T


def symmetric_eigen(matrix: Array) -> tuple[Array, Array]:
    """Return the unsorted eigenvalues of a symmetric matrix, and its eigenvectors as columns.

    Jacobi's method keeps small eigenvalues accurate beside large ones.
    """
    return _pair_by_pair(matrix) if len(matrix) <= _MOST_PAIR_BY_PAIR else _half_against_half(matrix)


def triangular_factor(columns: HostArray) -> tuple[HostArray, HostArray]:
    """Return the R of a QR factorisation of a NumPy matrix, and which columns are independent of those before them.

    A dependent column gets its own length on the diagonal, so that R has an inverse.
    """
    count = columns.shape[1]
    factor, basis, is_kept = np.zeros((count, count)), np.zeros(columns.shape), np.zeros(count, bool)
    for j, rest in enumerate(columns.T):
        length = np.linalg.norm(rest)
        for _ in range(2):  # the second pass removes the rounding of the first
            along = rest @ basis
            factor[:, j], rest = factor[:, j] + along, rest - basis @ along
        is_kept[j] = np.linalg.norm(rest) > DEPENDENT * length
        factor[j, j] = np.linalg.norm(rest) if is_kept[j] else length or 1.0
        basis[:, j] = is_kept[j] * rest / factor[j, j]
    return factor, is_kept


def whitened(columns: Array, vector: Array) -> tuple[Array, Array]:
    """Return the diagonal of R and the solution y of R'y = `vector`, where R is the Cholesky factor of X'X.

    X is the matrix `columns`. So the diagonal gives det(X'X), and y'y is the quadratic form of `vector` in the inverse
    of X'X. The Gram-Schmidt method loses half as many digits as forming X'X would, and can be traced in a kernel.
    Linearly dependent columns give NaN.
    """
    basis, lengths, solved = list[Array](), list[Array](), list[Array]()
    for column, entry in zip(columns.T, vector, strict=True):
        whole = jnp.linalg.norm(column)
        for unit, known in zip(basis, solved, strict=True):
            along = jnp.sum(column * unit)
            column, entry = column - along * unit, entry - along * known
        length = jnp.linalg.norm(column)
        lengths.append(jnp.where(length > DEPENDENT * whole, length, jnp.nan))
        basis.append(column / lengths[-1])
        solved.append(entry / lengths[-1])
    return jnp.stack(lengths), jnp.stack(solved)


def solved_by(factor: list[list[Any]], vector: Any) -> list[Any]:
    """Return the entries of the solution y of L y = `vector`, by forward substitution.

    `factor` has the rows of L up to its diagonal, as `small_factors` gives them. Each entry may be a batch.
    """
    solved: list[Any] = []
    for row, entry in zip(factor, vector, strict=True):
        solved.append((entry - sum(a * b for a, b in zip(row, solved, strict=False))) / row[-1])
    return solved


def small_factors(matrices: HostArray) -> list[list[Any]]:
    """Return the Cholesky factors of very many small matrices, given with shape (..., size, size).

    `result[i][j]`, for j <= i, holds entry (i, j) of every factor. Working entry by entry across the batch spares a
    call of LAPACK for each matrix.
    """
    factor: list[list[Any]] = []
    for i in range(matrices.shape[-1]):
        row = solved_by(factor, [matrices[..., i, j] for j in range(i)])
        factor.append([*row, np.sqrt(matrices[..., i, i] - sum(entry**2 for entry in row))])
    return factor


def square_root(covariance: HostArray) -> HostArray:
    """Return the lower Cholesky factors of NumPy covariances of shape (samples, size, size).

    A matrix that is not finite, or not clearly positive definite, gets the identity instead.
    """
    size = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    correlation = covariance / (size[:, :, None] * size[:, None, :])
    smallest = np.linalg.eigvalsh(np.nan_to_num(correlation, posinf=0, neginf=0))[:, 0]
    usable = ((smallest > _LEAST_EIGENVALUE) & np.isfinite(correlation).all(axis=(1, 2)))[:, None, None]
    identity = np.eye(covariance.shape[1])
    factor = np.linalg.cholesky(np.where(usable, correlation, identity))
    return np.where(usable, size[:, :, None] * factor, identity)
