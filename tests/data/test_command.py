import typer
from typer.testing import CliRunner

from storagegym.cli.data import data
from storagegym.errors import InputError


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


def test_errors_name_the_flag(write, meter):
    error = run(write(meter.rename(columns={"load_kwh": "load"}))).exception
    assert isinstance(error, InputError)
    assert "--unit kWh" in str(error)
