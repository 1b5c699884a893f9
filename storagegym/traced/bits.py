"""Whole numbers of 64 bits as two of 32, so that random inputs need neither x64 nor a device that has it."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

WORD = 2**32


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bits:
    """An `np.uint64`, or a vector of them, with the operations that the random generator uses."""

    high: jax.Array
    low: jax.Array
    __array_ufunc__ = None  # NumPy then leaves a mixed operation to this class

    @staticmethod
    def of(value: Any) -> "Bits":
        """Convert a constant, or a traced number of 32 bits."""
        if isinstance(value, Bits):
            return value
        if isinstance(value, jax.Array):
            return Bits((value.astype(np.int32) >> 31).astype(np.uint32), value.astype(np.uint32))
        words = np.divmod(np.asarray(value).astype(np.uint64), np.uint64(WORD))
        return Bits(*(jnp.asarray(word.astype(np.uint32)) for word in words))

    def __add__(self, other: Any) -> "Bits":
        other = Bits.of(other)
        low = self.low + other.low
        return Bits(self.high + other.high + (low < self.low), low)

    def __mul__(self, other: Any) -> "Bits":
        other = Bits.of(other)
        high = _carried(self.low, other.low) + self.low * other.high + self.high * other.low
        return Bits(high, self.low * other.low)

    def __xor__(self, other: Any) -> "Bits":
        other = Bits.of(other)
        return Bits(self.high ^ other.high, self.low ^ other.low)

    def __and__(self, other: Any) -> "Bits":
        other = Bits.of(other)
        return Bits(self.high & other.high, self.low & other.low)

    __radd__, __rmul__, __rxor__, __rand__ = __add__, __mul__, __xor__, __and__

    def __rshift__(self, count: int) -> "Bits":
        if count >= 32:
            return Bits(jnp.zeros_like(self.high), self.high >> (count - 32))
        return Bits(self.high >> count, (self.low >> count) | (self.high << (32 - count)))

    def __mod__(self, count: int) -> jax.Array:
        """Find the remainder by long division, with as many bits at a time as fit beside it."""
        rest, width = self.high % count, 32 - count.bit_length()
        for done in range(0, 32, width):
            taken = min(width, 32 - done)
            rest = ((rest << taken) | ((self.low << done) >> (32 - taken))) % count
        return rest.astype(np.int32)


def _carried(a: jax.Array, b: jax.Array) -> jax.Array:
    """Compute the upper word of a product, from the products of half words."""
    a_high, a_low, b_high, b_low = a >> 16, a & 0xFFFF, b >> 16, b & 0xFFFF
    middle = a_high * b_low + ((a_low * b_low) >> 16)
    return a_high * b_high + (middle >> 16) + ((a_low * b_high + (middle & 0xFFFF)) >> 16)
