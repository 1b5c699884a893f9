import shlex
import sys
import warnings

import pytest
from typer.testing import CliRunner

from storagegym.cli import app
from storagegym.stored.results import read_results


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command line in an empty folder. An exception that would show a traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line, status=0):
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)  # the command prints them
            result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    yield run
    sys.modules.pop("mine", None)


@pytest.fixture
def returns(tmp_path):
    """The returns in a folder of result files, by title, name and training seed."""
    return lambda folder: {
        (record.conditions.title, *key[1:]): record.returns
        for key, record in read_results(tmp_path / folder).items()
    }
