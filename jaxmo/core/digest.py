"""Short, stable names for data."""

import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def digest(tree: Any) -> str:
    """A hash of a pytree's leaves: texts, bytes, numbers and arrays, with their shapes."""
    sha = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, str | bytes):
            kind, data = "text", leaf.encode() if isinstance(leaf, str) else leaf
        else:
            array = np.asarray(to_plain(leaf))
            kind, data = f"{array.dtype}{array.shape}", array.tobytes()
        sha.update(f"{kind}{len(data)}:".encode())
        sha.update(data)
    return sha.hexdigest()[:24]


def design_names(x: Any) -> list[int]:
    """A 64-bit hash of each of the designs `(n, n_var)`."""
    x = np.asarray(x, float) + 0.0  # -0.0 is the same design as 0.0
    whole = np.where(abs(x) <= 2**62, x, 0).astype(np.int64)
    rows = np.where((whole == x).all(1, keepdims=True), whole, x.view(np.int64))
    return [int.from_bytes(hashlib.blake2b(row.tobytes(), digest_size=8).digest()) for row in rows]


def as_numpy(tree: Any) -> Any:
    """In float32, JAX would round its own float64 arrays at the first operation."""
    return jax.tree.map(lambda leaf: leaf if is_key(leaf) else np.asarray(leaf), tree)


def is_key(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def to_plain(leaf: Any) -> Any:
    """A JAX key as its words; anything else as it is."""
    return jax.random.key_data(leaf) if is_key(leaf) else leaf


def from_plain(leaf: Any, like: Any) -> Any:
    """Undoes `to_plain`, for a leaf with the dtype of `like`."""
    if not is_key(like):
        return leaf
    # jax 0.10.0 takes no dtype here, and names the implementation only of a real key.
    return jax.random.wrap_key_data(leaf, impl=jax.random.key_impl(jnp.zeros((), like.dtype)))
