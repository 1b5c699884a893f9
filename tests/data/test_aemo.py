import http.server
import threading

import pandas as pd
import pytest
from typer.testing import CliRunner

import storagegym
from storagegym import InputError
from storagegym.cli import app
from storagegym.data.sets import aemo


def month(name):
    first = pd.to_datetime(name.split("_")[-2], format="%Y%m")
    ends = pd.date_range(first, first + pd.DateOffset(months=1), freq="30min")[1:]
    rows = (f"VIC1,{end:%Y/%m/%d %H:%M:%S},5000,{end.hour * 10},TRADE\r\n" for end in ends)
    return ("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\r\n" + "".join(rows)).encode()


@pytest.fixture
def server(monkeypatch, tmp_path):
    """Stands in for AEMO. `answer` gives a file's bytes, or None for an error."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            served.asked.append((self.path[1:], self.headers["User-Agent"]))
            content = served.answer(self.path[1:])
            self.send_response(200 if content else 403)
            self.end_headers()
            self.wfile.write(content or b"")

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.asked, served.answer = [], month
        threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv(aemo.MIRROR, f"http://127.0.0.1:{served.server_port}")
        monkeypatch.setenv("STORAGEGYM_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield served
        served.shutdown()


@pytest.mark.parametrize(
    "broken", [lambda name: None, lambda name: b"<html>Log in", lambda name: month(name)[:999]]
)
def test_a_failure_gives_the_way_by_hand_and_the_next_run_goes_on(server, tmp_path, broken):
    server.answer = lambda name: (broken if "202002" in name else month)(name)
    with pytest.raises(InputError, match="by hand") as error:
        aemo.fetch("vic", "2020-01", "2020-03")
    assert str(tmp_path) in str(error.value) and "127.0.0.1" in str(error.value)
    server.asked, server.answer = [], month
    words = ["data", "fetch", "aemo", "region=VIC1", "first=2020-01", "last=2020-03"]
    assert "--prices" in CliRunner().invoke(app, words, catch_exceptions=False).output
    assert [name[17:23] for name, _ in server.asked] == ["202002", "202003"]
    assert all(agent.startswith("storagegym/") for _, agent in server.asked)
    series = storagegym.load_series(None, aemo.fetch("VIC1", "2020-01", "2020-03"))
    assert series.days == 91 and series.prices.spot.max() == pytest.approx(0.23)


def test_the_default_must_have_the_published_values(server):
    with pytest.raises(InputError, match="data fetch aemo"):
        storagegym.load_series(None, "aemo")
    with pytest.raises(InputError, match="not those of the published"):
        aemo.fetch()
    with pytest.raises(InputError, match="no region"):
        aemo.fetch("WA1")


def test_the_published_files_pass(server, measured):
    server.answer = lambda name: (measured / "aemo_nsw_2024_2025" / name).read_bytes()
    aemo.fetch()
    assert storagegym.load_series(None, "aemo").prices.spot.size == 210_528
