"""The learners that run in JAX, on the traced environment of a task's id."""

from storagegym.errors import require

require("jax", "jax")
require("optax", "jax")
