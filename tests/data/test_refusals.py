"""A refusal names the true cause, and its advice leads to the right number."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import storagegym
from storagegym import InputError, load_series
from storagegym.data.options import Question

HOURS = ";".join(map(str, range(1, 25)))
PRICES = ";".join(str(50.5 + hour) for hour in range(24))
UNREAD = {
    "no header": lambda day: ["PRICES;", *(f"2024;05;{day};{hour};61.5;60.5;" for hour in range(1, 25))],
    "a column for each hour": lambda day: [f"Market;{day}/05/2024;;", f";{HOURS};", f"Price;{PRICES};"],
    "date only in a title": lambda day: [
        f"05/{day}/2024",
        "Node;HE " + HOURS.replace(";", ";HE "),
        f"A;{PRICES}",
    ],
    "JSON": lambda day: ['{"price": 1}'],
}


@pytest.mark.parametrize("cause", UNREAD)
def test_a_file_that_is_not_read_shows_how_to_pass_a_frame(write, home, cause):
    files = [write(UNREAD[cause](day), f"{day}.csv") for day in (13, 14)]
    with pytest.raises(InputError, match=cause) as error:
        load_series(None, files)
    assert "price_options" not in str(error.value)
    making, loading = (line.strip() for line in str(error.value).splitlines() if line.startswith(" "))
    names = {
        "pandas": pd,
        "storagegym": storagegym,
        "times": home.time,
        "load": home.load,
        "solar": home.solar,
    }
    exec(making, names)
    assert_allclose(eval(loading, names).load, [home.load])


def test_an_empty_file_is_called_so(write):
    with pytest.raises(InputError, match="no rows of data"):
        load_series(write([]))


def test_files_without_dates_are_no_duplicates(write):
    files = [
        write(["time,price", *(f"{hour}:00,0.{day}" for hour in range(24))], f"{day}.csv") for day in (1, 2)
    ]
    with pytest.raises(InputError, match="gives all files one date") as error:
        load_series(None, files, None, {"start": "2024-05-13"})
    assert "duplicates" not in str(error.value)


def test_a_question_carries_its_option_also_to_another_process(meter):
    frame = meter[:48].rename(columns={"load_kwh": "load"})
    frame["time"] = frame.time.dt.strftime("%d/%m/%Y %H:%M")
    with pytest.raises(Question, match=r'(?s)2 open questions.*"date_order".*"unit"') as error:
        load_series(frame)
    copy = pickle.loads(pickle.dumps(error.value))
    assert (copy.option, copy.value, str(copy)) == ("date_order", "dmy", str(error.value))


def test_the_files_that_gave_wrong_bills(measured):
    folder = measured / "wrong_bills"
    causes = {
        "node_day_files": "date only in a title",
        "period_rows_no_header": "no header",
        "hours_across_date_in_title.txt": "a column for each hour",
    }
    for name, true in json.loads((folder / "expected.json").read_text()).items():
        options = true["options_at_most"]
        if name in causes:
            with pytest.raises(InputError, match=f"(?s){causes[name]}.*pandas.DataFrame"):
                load_series(None, folder / name, None, options)
        elif true.get("prices"):
            prices = load_series(None, folder / name, None, options).prices
            assert prices.spot.mean() == pytest.approx(true["price_mean_per_kwh"], rel=1e-4), name
        else:
            files = [folder / own for own in (name, true.get("read_with")) if own]
            series = load_series(files, None, options)
            totals = np.nansum(series.load), np.nansum(series.solar)
            assert totals == pytest.approx((true["load_kwh"], true["solar_kwh"]), abs=1e-3), name
            if "solar_mean_hour" in true:
                by_hour = np.nansum(series.solar.reshape(-1, 24), axis=0)
                assert np.average(np.arange(24) + 0.5, weights=by_hour) == pytest.approx(
                    true["solar_mean_hour"]
                )
    with pytest.raises(InputError, match=r'^[^\x80-\uffff]*"encoding"[^\x80-\uffff]*$'):
        load_series(None, folder / "shift_jis_prices.csv")
