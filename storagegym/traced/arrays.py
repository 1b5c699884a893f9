"""What stands for NumPy's arrays while JAX traces a piece, since its own cannot be written to.

An index is a number, a slice with constant ends, or the vector of all rounds of a loop over `each`. Only a
`Table` takes one that depends on a value.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from storagegym.traced.bits import Bits


class Window(NamedTuple):
    """A slice whose start depends on a value."""

    first: jax.Array
    length: int


class Array:
    """The base class of both kinds."""

    def __init__(self, values: Any) -> None:
        self.values = values
        self.shape, self.size = values.shape, values.size

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        raise NotImplementedError

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def whole(self) -> Any:
        """Give all its values as one array."""
        return self.values


class Table(Array):
    """An array that is only read. Constants stay NumPy's for as long as their index is constant too."""

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, Window):
            return Table(jax.lax.dynamic_slice_in_dim(self.values, *index, allow_negative_indices=False))
        parts = tuple(map(_as_index, index if isinstance(index, tuple) else (index,)))
        if any(isinstance(part, jax.Array) for part in parts):
            found = jnp.asarray(self.values).at[parts].get(mode="clip")
        else:
            found = self.values[tuple(map(_as_slice, parts))]
        is_view = len(parts) < len(self.shape) or any(isinstance(part, slice) for part in parts)
        return Table(found) if is_view else found


def _as_index(part: Any) -> Any:
    if isinstance(part, Array):
        return part.whole()
    return part.low if isinstance(part, Bits) else part


def _as_slice(part: Any) -> Any:
    """Turn consecutive places into a slice, which JAX takes much faster."""
    is_run = isinstance(part, np.ndarray) and part[0] >= 0 and (np.diff(part) == 1).all()
    return slice(int(part[0]), int(part[-1]) + 1) if is_run else part


class Sheet(Array):
    """An array that is written. Each cell names a vector and a place in it, so a write computes nothing.

    A slice shares its cells, as a view of NumPy's does.
    """

    def __init__(self, cells: Any, dtype: Any) -> None:
        super().__init__(cells)
        self.dtype = jax.dtypes.canonicalize_dtype(dtype)

    @classmethod
    def of(cls, values: Any) -> Self:
        """Make one that begins with these values."""
        sheet = cls(np.empty(values.shape, object), values.dtype)
        sheet[...] = values
        return sheet

    def reshape(self, *shape: Any) -> "Sheet":
        return Sheet(self.values.reshape(*shape), self.dtype)

    def __getitem__(self, index: Any) -> Any:
        cells = self.values[index]
        if not isinstance(cells, np.ndarray):
            vector, place = cells
            return vector[place] if vector.ndim else vector
        view = Sheet(cells, self.dtype)
        return view if np.shares_memory(cells, self.values) or not cells.size else view.whole()

    def __setitem__(self, index: Any, value: Any) -> None:
        shape = np.empty(self.shape, bool)[index].shape
        value = jnp.asarray(value.whole() if isinstance(value, Array) else value).astype(self.dtype)
        value = jnp.broadcast_to(value, shape)
        vector = value.reshape(()) if value.size == 1 else value.ravel()
        cells = np.fromiter(((vector, place) for place in range(value.size)), object)
        self.values[index] = cells.reshape(shape)[()]

    def whole(self) -> jax.Array:
        parts = [jnp.zeros(0, self.dtype)] if not self.size else []
        for _, run in groupby(
            enumerate(self.values.flat), lambda cell: (id(cell[1][0]), cell[1][1] - cell[0])
        ):
            (vector, first), *rest = (cell for _, cell in run)
            parts.append(vector.ravel()[first : first + 1 + len(rest)])
        return jnp.concatenate(parts).reshape(self.shape)
