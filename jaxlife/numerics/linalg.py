"""Eigenvalues of tiny symmetric matrices in plain array operations.

LAPACK calls inside a vmapped `while_loop` can deadlock on jax 0.10, and are slow at this size.
"""

import itertools

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.numerics.arrays import Array


def matmul(a: Array, b: Array) -> Array:
    return jnp.sum(a[:, :, None] * b[None, :, :], axis=1)


def _rotate(matrix: Array, vectors: Array, p: Array, q: Array) -> tuple[Array, Array]:
    """The Jacobi rotation that zeroes one entry; `p` and `q` are unit vectors."""
    pp, qq, pq = jnp.outer(p, p), jnp.outer(q, q), jnp.outer(p, q)
    off, gap = jnp.sum(matrix * pq), jnp.sum(matrix * (qq - pp)) / 2
    ratio = gap / jnp.where(off == 0, 1.0, off)
    tangent = jnp.where(
        off == 0, 0.0, jnp.where(ratio < 0, -1.0, 1.0) / (jnp.abs(ratio) + jnp.sqrt(1 + ratio**2))
    )
    cosine = lax.rsqrt(1 + tangent**2)
    rotation = np.eye(len(p)) + (cosine - 1) * (pp + qq) + tangent * cosine * (pq - pq.T)
    return matmul(rotation.T, matmul(matrix, rotation)) * (1 - pq - pq.T), matmul(vectors, rotation)


def symmetric_eigen(matrix: Array) -> tuple[Array, Array]:
    """Unsorted eigenvalues, and eigenvectors in columns. Jacobi's method keeps small ones accurate."""
    size = len(matrix)
    vectors: Array = jnp.eye(size, dtype=matrix.dtype)
    if size == 2:
        matrix, vectors = _rotate(matrix, vectors, *np.eye(2))
    elif size > 2:
        pairs = np.array(list(itertools.combinations(np.eye(size), 2)) * (3 + size // 2 + 1))
        (matrix, vectors), _ = lax.scan(
            lambda state, pq: (_rotate(*state, *pq), None), (matrix, vectors), pairs
        )
    return jnp.sum(matrix * np.eye(size), axis=0), vectors


def square_root(covariance: Array) -> Array:
    """Cholesky factors of a batch on the host; the identity for a matrix that has none."""
    size = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    correlation = covariance / (size[:, :, None] * size[:, None, :])
    usable = np.linalg.eigvalsh(np.nan_to_num(correlation, posinf=0, neginf=0))[:, 0] > 1e-14
    usable = (usable & np.isfinite(correlation).all(axis=(1, 2)))[:, None, None]
    identity = np.eye(covariance.shape[1])
    return np.where(
        usable, size[:, :, None] * np.linalg.cholesky(np.where(usable, correlation, identity)), identity
    )
