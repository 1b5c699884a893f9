"""The learning curve as a file for TensorBoard."""

import time
from collections.abc import Mapping
from pathlib import Path

from storagegym.errors import require


class TensorBoardLog:
    """Writes the points of one curve into a folder."""

    def __init__(self, folder: Path) -> None:
        writers = require("tensorboard.summary.writer.event_file_writer", "tensorboard")
        self._events = require("tensorboard.compat.proto.event_pb2", "tensorboard")
        self._writer = writers.EventFileWriter(str(folder))

    def add(self, steps: int, values: Mapping[str, float | None]) -> None:
        event = self._events.Event(wall_time=time.time(), step=steps)
        for tag, value in values.items():
            if value is not None:
                event.summary.value.add(tag=tag, simple_value=value)
        self._writer.add_event(event)
        self._writer.flush()

    def close(self) -> None:
        self._writer.close()
