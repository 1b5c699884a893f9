"""A network of ReLU layers that is fitted with AdamW, in plain NumPy."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from storagegym._jit.kernels import kernel
from storagegym._util.arrays import Floats32

MOMENTUM, MEMORY = 0.9, 0.999  # Adam's
LONGEST_GRADIENT = 3.0  # times the running mean of its norm; one rare episode could otherwise wreck the fit


class Regression:
    """A network with the state of its optimiser."""

    def __init__(self, sizes: list[int], random: np.random.Generator) -> None:
        """Make a network with these sizes of layers, whose outputs start at zero."""
        shapes = [shape for inputs, outputs in pairwise(sizes) for shape in ((inputs, outputs), (outputs,))]
        ends = np.cumsum([np.prod(shape) for shape in shapes])
        # The weights, their gradient and Adam's two moments. Flat arrays make a step one call.
        self.state = np.zeros((4, ends[-1]), np.float32)
        self.counts = np.zeros(2)  # of updates, and the running norm of the gradient

        def layers_of(flat: Floats32) -> list[tuple[Floats32, Floats32]]:
            parts = [
                part.reshape(shape) for part, shape in zip(np.split(flat, ends[:-1]), shapes, strict=True)
            ]
            return list(zip(parts[::2], parts[1::2], strict=True))

        self.layers, self._gradients = layers_of(self.state[0]), layers_of(self.state[1])
        for weights, _ in self.layers[:-1]:
            weights[:] = random.normal(0, len(weights) ** -0.5, weights.shape)

    def _forward(self, inputs: Floats32) -> list[Floats32]:
        values = [inputs]
        for number, (weights, biases) in enumerate(self.layers, start=1):
            values.append(summed := values[-1] @ weights)
            summed += biases
            if number < len(self.layers):
                np.maximum(summed, 0, out=summed)
        return values

    def __call__(self, inputs: Floats32) -> Floats32:
        return self._forward(inputs)[-1]

    def improve(
        self, inputs: Floats32, errors_of: Callable[[Floats32], Any], rate: float, decay: float
    ) -> None:
        """Take one step of AdamW. `errors_of` gives the derivative of the loss by each output."""
        *values, outputs = self._forward(inputs)
        errors, ones = errors_of(outputs), np.ones(len(inputs), np.float32)
        for number in reversed(range(len(self.layers))):
            weights, biases = self._gradients[number]
            np.matmul(values[number].T, errors, out=weights)
            np.matmul(ones, errors, out=biases)
            if number:
                errors = errors @ self.layers[number][0].T
                errors *= values[number] > 0
        norm, (updates, usual) = float(np.linalg.norm(self.state[1])), self.counts
        kept = min(norm, LONGEST_GRADIENT * usual) if usual else norm
        self.counts[:] = updates + 1, usual + (kept - usual) * max(0.01, 1 / (updates + 1))
        size = rate * (1 - MEMORY ** (updates + 1)) ** 0.5 / (1 - MOMENTUM ** (updates + 1))
        _adam(*self.state, *np.array([kept / max(norm, 1e-30), size, 1 - rate * decay], np.float32))


@kernel
def _adam(
    weights: Floats32,
    gradient: Floats32,
    mean: Floats32,
    square: Floats32,
    cut: float,
    size: float,
    kept: float,
) -> None:
    tiny = np.float32(1e-12)  # also keeps the moments of a dead unit from becoming slow, subnormal numbers
    for i in range(len(weights)):
        value = gradient[i] * cut + tiny
        mean[i] += np.float32(1 - MOMENTUM) * (value - mean[i])
        square[i] += np.float32(1 - MEMORY) * (value * value - square[i])
        weights[i] = kept * weights[i] - size * mean[i] / (np.sqrt(square[i]) + np.float32(1e-6))
