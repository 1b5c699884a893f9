import re
import shlex

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from storagegym.cli.data import data
from storagegym.data.reader import load_series
from storagegym.errors import DataWarning, InputError


def run(*arguments):
    app = typer.Typer()
    app.command()(data)
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_it_shows_what_was_understood(write, meter, tmp_path):
    odd = (
        meter.assign(load_kwh=500, home="[red]a\x1b[2J").rename(columns={"load_kwh": "A"}).drop(range(30, 35))
    )
    prices = write(meter[["time"]].assign(price=80), "prices.csv")
    flags = ["--load", "A", "--unit", "W", "--prices", prices, "--price-unit", "EUR/MWh"]
    output = run(write(odd), *flags, "--plot", tmp_path / "out.png").output
    for expected in (
        *("load: 'A', W", "2024-01-11 to 2024-01-13", "60 minutes", "33.500 kWh", "[red]a?[2J"),
        *("2024-01-12 06:00 to 2024-01-12 11:00", "mean 0.08000"),
    ):
        assert expected in output
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_a_price_file_alone(write, meter):
    path = write(meter[["time"]].assign(price=80))
    assert "mean 0.08000" in run(path, "--price-unit", "$/MWh").output
    assert "mean 0.80000" in run("--prices", path, "--price-option", "unit=c/kWh").output


def test_what_it_reports_is_also_a_warning(write, meter):
    path = write(meter.assign(gas_m3=0.25).drop(range(30, 35)))
    lines = run(path).output.splitlines()
    with pytest.warns(DataWarning) as caught:
        load_series(path)
    reported = [line[12:] for line in lines if line.startswith("Warning")]
    assert any(re.match("Note +Left out 'gas_m3'.*--ignore", line) for line in lines)
    assert any(line.startswith("Gaps        1, of 5.00 hours") for line in lines)
    assert " ".join(reported) == str(caught[0].message)
    assert "gap in 5 intervals" in " ".join(reported)


def test_the_flags_in_advice_can_be_pasted(write, meter):
    zones = pd.concat(
        [meter.assign(price=price, **{"Price area": area}) for area, price in (("A 1", 0.1), ("B", 0.2))]
    )
    path = write(zones.drop(columns=["load_kwh", "solar_kwh"]))
    for source in ([path], ["--prices", path]):
        flags = re.search(r"as in (--.*)\.$", str(run(*source).exception))[1]
        assert "mean 0.10000" in run(*source, *shlex.split(flags)).output
    path = write(meter.rename(columns={"solar_kwh": 'Old "load" kWh'}), "two.csv")
    flags = re.search(r"add up, as in (--.*)\.$", str(run(path).exception))[1]
    assert f"{meter.load_kwh.sum() + meter.solar_kwh.sum():.3f} kWh" in run(path, *shlex.split(flags)).output


def test_errors_name_the_flag(write, meter):
    error = run(write(meter.rename(columns={"load_kwh": "load"}))).exception
    assert isinstance(error, InputError)
    assert "--unit kWh" in str(error)
