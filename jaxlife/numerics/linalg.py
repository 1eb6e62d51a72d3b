"""Eigenvalues and factors of small matrices in plain array operations.

LAPACK calls inside a vmapped `while_loop` can deadlock on jax 0.10, and are slow at this size.
"""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.numerics.arrays import Array, HostArray

_LEAST_SWEEPS = 4  # and one more for every two rows: Jacobi's method converges quadratically
_MOST_PAIR_BY_PAIR = 5  # rows; a larger matrix turns half of them against the other half at once
DEPENDENT = 1e-10  # a column with a smaller share of its length to itself has under six digits of its own
_LEAST_EIGENVALUE = 1e-14  # of a correlation matrix: some 50 roundings, below which it may have no factor


def matmul(a: Array, b: Array) -> Array:
    """Of the first two axes; any others are lanes."""
    return jnp.sum(a[:, :, None] * b[None], axis=1)


def _angle(off: Array, gap: Array) -> tuple[Array, Array]:
    """The cosine and the tangent that zero an entry `off`, between diagonal entries that differ by twice `gap`."""
    ratio = gap / jnp.where(off == 0, 1.0, off)
    tangent = jnp.where(
        off == 0, 0.0, jnp.where(ratio < 0, -1.0, 1.0) / (jnp.abs(ratio) + jnp.sqrt(1 + ratio**2))
    )
    return 1 / jnp.sqrt(1 + tangent**2), tangent


def _rotate(matrix: Array, vectors: Array, p: Array | int, q: Array | int) -> tuple[Array, Array]:
    """The Jacobi rotation that zeroes entry (p, q)."""
    cosine, tangent = _angle(matrix[p, q], (matrix[q, q] - matrix[p, p]) / 2)
    index = np.arange(len(matrix)).reshape(-1, *[1] * (matrix.ndim - 1))
    is_p, is_q = index == p, index == q

    def turn_rows(m: Array) -> Array:
        return jnp.where(
            is_p, cosine * (m[p] - tangent * m[q]), jnp.where(is_q, cosine * (m[q] + tangent * m[p]), m)
        )

    is_zeroed = (is_p & is_q.swapaxes(0, 1)) | (is_q & is_p.swapaxes(0, 1))
    return jnp.where(is_zeroed, 0.0, turn_rows(turn_rows(matrix).swapaxes(0, 1))), turn_rows(vectors)


def _round_robin(matrix: Array, vectors: Array) -> tuple[Array, Array]:
    """Rotate each row of the first half against one of the second, and seat them for the next round."""
    half = len(matrix) // 2
    first, second = np.arange(half), half + np.arange(half)
    cosine, tangent = _angle(matrix[first, second], (matrix[second, second] - matrix[first, first]) / 2)
    cosine, tangent = cosine[:, None], tangent[:, None]
    seats = np.array([0, half, *first[1:-1], *second[1:], half - 1])
    is_zeroed = np.roll(np.eye(2 * half, dtype=bool), half, axis=0)[np.ix_(seats, seats)]

    def turn_rows(m: Array) -> Array:
        top, bottom = m[:half], m[half:]
        return jnp.concatenate([cosine * (top - tangent * bottom), cosine * (bottom + tangent * top)])[seats]

    turned = turn_rows(turn_rows(matrix).swapaxes(0, 1))
    return jnp.where(is_zeroed.reshape(is_zeroed.shape + (1,) * (matrix.ndim - 2)), 0.0, turned), turn_rows(
        vectors
    )


def _parallel_jacobi(matrix: Array) -> tuple[Array, Array]:
    """A whole sweep brings each row back to its seat. An odd size gets a row of zeros, which never turns."""
    size = len(matrix)
    even = size + size % 2
    matrix = jnp.pad(matrix, [(0, even - size)] * 2 + [(0, 0)] * (matrix.ndim - 2))
    identity = np.eye(even).reshape(even, even, *[1] * (matrix.ndim - 2))
    rounds = (even - 1) * (_LEAST_SWEEPS + size.bit_length())
    matrix, rows = lax.fori_loop(
        0, rounds, lambda _, state: _round_robin(*state), (matrix, identity + jnp.zeros_like(matrix))
    )
    return jnp.sum(matrix * identity, axis=0)[:size], rows[:size, :size].swapaxes(0, 1)


def _jacobi(matrix: Array) -> tuple[Array, Array]:
    size = len(matrix)
    if size > _MOST_PAIR_BY_PAIR:
        return _parallel_jacobi(matrix)
    identity = np.eye(size).reshape(size, size, *[1] * (matrix.ndim - 2))
    rows: Array = identity + jnp.zeros_like(matrix)
    sweep = list(itertools.combinations(range(size), 2))
    if len(sweep) == 1:  # one rotation is exact
        matrix, rows = _rotate(matrix, rows, *sweep[0])
    elif sweep:
        pairs = np.array(sweep * (_LEAST_SWEEPS + size // 2), np.uint32)
        (matrix, rows), _ = lax.scan(lambda state, pq: (_rotate(*state, *pq), None), (matrix, rows), pairs)
    return jnp.sum(matrix * identity, axis=0), rows.swapaxes(0, 1)


@jax.custom_batching.custom_vmap
def symmetric_eigen(matrix: Array) -> tuple[Array, Array]:
    """Unsorted eigenvalues, and eigenvectors in columns. Jacobi's method keeps small ones accurate."""
    return _jacobi(matrix)


@symmetric_eigen.def_vmap
def _lanes_last(size: int, is_batched: list[bool], matrix: Array) -> tuple[Any, tuple[bool, bool]]:
    """A row of two or three numbers fills no vector, but the same entry of many matrices does."""
    found = symmetric_eigen(jnp.moveaxis(matrix, 0, -1))
    return tuple(jnp.moveaxis(part, -1, 0) for part in found), (True, True)


def triangular_factor(columns: HostArray) -> tuple[HostArray, HostArray]:
    """R of a QR factorisation on the host, and which columns are independent of those before them.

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
    """For a kernel, with R'R the columns' Gram matrix: the diagonal of R, and the solution y of R'y = vector.

    Gram and Schmidt's method loses half as many digits as forming that matrix would. Dependent columns give NaN.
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
    """The solution y of L y = vector, where `factor` has the rows of L up to its diagonal."""
    solved: list[Any] = []
    for row, entry in zip(factor, vector, strict=True):
        solved.append((entry - sum(a * b for a, b in zip(row, solved, strict=False))) / row[-1])
    return solved


def small_factors(matrices: HostArray) -> list[list[Any]]:
    """Cholesky factors of very many small matrices, entry by entry, which spares a call of LAPACK for each."""
    factor: list[list[Any]] = []
    for i in range(matrices.shape[-1]):
        row = solved_by(factor, [matrices[..., i, j] for j in range(i)])
        factor.append([*row, np.sqrt(matrices[..., i, i] - sum(entry**2 for entry in row))])
    return factor


def square_root(covariance: HostArray) -> HostArray:
    """Cholesky factors of a batch on the host; the identity for a matrix that has none."""
    size = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    correlation = covariance / (size[:, :, None] * size[:, None, :])
    smallest = np.linalg.eigvalsh(np.nan_to_num(correlation, posinf=0, neginf=0))[:, 0]
    usable = ((smallest > _LEAST_EIGENVALUE) & np.isfinite(correlation).all(axis=(1, 2)))[:, None, None]
    identity = np.eye(covariance.shape[1])
    factor = np.linalg.cholesky(np.where(usable, correlation, identity))
    return np.where(usable, size[:, :, None] * factor, identity)
