import re
import warnings
from contextlib import contextmanager
from unittest import mock

from storagegym import DataWarning
from storagegym.data import reader
from storagegym.data.channels import sentences


@contextmanager
def noted(match):
    """The notes or the warnings of what is read inside say this."""
    readings, read = [], reader.read

    def kept(*arguments):
        readings.append(read(*arguments))
        return readings[-1]

    with (
        mock.patch.object(reader, "read", kept),
        warnings.catch_warnings(action="ignore", category=DataWarning),
    ):
        yield
    told = [text for one in readings for text in sentences(own.remarks for own in one.notes) + one.warnings()]
    assert re.search(match, " ".join(told))
