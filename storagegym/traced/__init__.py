"""The back end for JAX, which traces the same pieces that numba compiles."""

from storagegym.errors import require

require("jax", "jax")
