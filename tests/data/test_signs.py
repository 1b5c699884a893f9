"""The direction of a flow, and the load and solar that follow from the flows at the grid."""

import numpy as np
import pytest

from storagegym.data.options import DataOptions
from storagegym.data.reader import load_series
from storagegym.errors import InputError

from .exports import check, long, wide

pytestmark = pytest.mark.filterwarnings("ignore::storagegym.errors.DataWarning")


def test_a_load_is_not_worked_out_past_a_battery(home):
    frame = wide(home, solar_kw=home.solar, grid_kw=0.6 * home.net, battery_kw=0.4 * home.net)
    with pytest.raises(InputError, match=r"'battery_kw'.*discharge"):
        load_series(frame)
    check(frame, home.load, home.solar, net=["grid_kw", "battery_kw"])
    check(frame.assign(**{"House (kW)": home.load}), home.load, home.solar)
    frame = frame.rename(columns={"battery_kw": "Battery SoC (%)"})
    with pytest.raises(InputError, match="names a battery, but not its flows"):
        load_series(frame)
    check(frame, home.solar + 0.6 * home.net, home.solar, ignore="Battery SoC (%)")


def test_a_load_that_rests_at_night_is_asked_about(home):
    with pytest.raises(InputError, match="'2' is zero in every night"):
        load_series(long(home, "site", "usage_kwh", **{"1": home.taken, "2": home.given}))
    check(wide(home, usage_kwh=home.given), home.given, 0, load="usage_kwh")
    check(wide(home, load_kwh=home.given), home.given, 0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("export", ["Surplus Generation", "Excess solar", "Export"])
@pytest.mark.parametrize("layout", [wide, lambda home, **flows: long(home, "Kind", "kWh", **flows)])
def test_consumption_beside_an_export_is_the_import(home, export, layout):
    meter, inverter = (
        layout(home, Consumption=home.taken, **{export: home.given}),
        wide(home, pv_kwh=home.solar),
    )
    check(meter, home.taken, home.given, unit="kWh")
    check([meter, inverter], home.load, home.solar, unit="kWh")
    whole = layout(home, Consumption=home.load, **{export: home.given})
    check([whole, inverter], home.load, home.solar, unit="kWh")
    with pytest.raises(InputError, match=r'add the solar.*"imported"'):
        load_series(whole, data_options={"unit": "kWh"})


def test_a_load_that_is_the_import_is_refused(home):
    frame = wide(home, consumption_kwh=home.taken, export_kwh=home.given, solar_kwh=home.solar)
    with pytest.raises(InputError, match='"imported"'):
        load_series(frame)
    check(frame, home.taken, home.solar, load="consumption_kwh")
    check(frame, home.load, home.solar, imported="consumption_kwh")


def test_net_stands_in_where_import_and_export_are_blank(home):
    frame = wide(home, net_kwh=home.net, import_kwh=home.taken, export_kwh=home.given, pv_kwh=home.solar)
    check(frame.assign(import_kwh=0.0, export_kwh=0.0), home.load, home.solar)
    frame.loc[:23, ["import_kwh", "export_kwh"]] = np.nan
    check(frame, home.load, home.solar)


def test_the_advice_on_a_battery_keeps_the_grid(home):
    flows = {"Battery discharge kWh": home.taken / 2, "Battery charge kWh": home.given / 2}
    frame = wide(home, import_kwh=home.taken / 2, export_kwh=home.given / 2, pv_kwh=home.solar, **flows)
    options = {
        "imported": ["import_kwh", "Battery discharge kWh"],
        "exported": ["export_kwh", "Battery charge kWh"],
    }
    with pytest.raises(InputError) as refusal:
        load_series(frame)
    assert all(DataOptions.parse({}).hint(*option) in str(refusal.value) for option in options.items())
    check(frame, home.load, home.solar, **options)


def test_usage_from_the_grid_is_the_import(home):
    frame = wide(home, grid_usage_kwh=home.taken, export_kwh=home.given, pv_kwh=home.solar)
    check(frame, home.load, home.solar)


@pytest.mark.filterwarnings("error")
def test_an_import_or_export_with_a_sign_is_the_net_load(home):
    check(wide(home, net_export_kwh=-home.net, pv_kwh=home.solar), home.load, home.solar)
    check(wide(home, import_kwh=home.net, pv_kwh=home.solar), home.load, home.solar)


@pytest.mark.parametrize("name", ["grid_kwh", "usage_kwh"])
def test_a_sign_that_cannot_be_right_is_refused(home, name):
    turned, signed = wide(home, **{name: -home.net}), wide(home, usage_kwh=home.net, pv_kwh=home.solar)
    for frame in (turned, turned.assign(pv_kwh=home.solar), signed):
        with pytest.raises(InputError, match="if export is positive"):
            load_series(frame)
    check(turned, home.taken, home.given, exported=name)
    check(turned.assign(pv_kwh=home.solar), home.load, home.solar, exported=name)
    check(signed, home.load, home.solar, net="usage_kwh")
    check(wide(home, **{name: home.net}), home.taken, home.given)


def test_a_grid_that_flows_one_way_is_not_the_net_load(home):
    for role, flows in {
        "imported": {"Grid kWh": home.taken, "Feed-in kWh": home.given},
        "exported": {"Grid kWh": home.given, "Import kWh": home.taken},
    }.items():
        frame = wide(home, pv_kwh=home.solar, **flows)
        with pytest.raises(InputError, match=f'"{role}": "Grid kWh"'):
            load_series(frame)
        check(frame, home.load, home.solar, **{role: "Grid kWh"})
    flows = wide(home, grid_kwh=-home.net, import_kwh=home.taken, export_kwh=home.given, pv_kwh=home.solar)
    check(flows, home.load, home.solar)


@pytest.mark.parametrize("name", ["PV to consumers kWh", "Own consumption kWh", "Eigenverbrauch kWh"])
def test_self_consumed_solar_is_a_part_of_load_and_solar(home, name):
    frame = wide(home, import_kwh=home.taken, export_kwh=home.given, **{name: home.solar - home.given})
    with pytest.raises(InputError, match=f'"self_consumed": "{name}"'):
        load_series(frame)
    for given in (frame, frame.drop(columns="export_kwh").assign(pv_kwh=home.solar)):
        check(given, home.load, home.solar, self_consumed=name)
    with pytest.raises(InputError, match="self_consumed"):
        load_series(frame, data_options={"load": name, "solar": name})


def test_flows_that_do_not_settle_the_load_are_asked_about(home):
    for message, frame, load, solar in (
        ("Without the import", wide(home, export_kwh=home.given, pv_kwh=home.solar), 0, home.solar),
        (
            "Without the export",
            wide(home, import_kwh=home.taken, pv_kwh=home.solar - home.given),
            home.load,
            home.solar - home.given,
        ),
        ("differs from the import", wide(home, import_kwh=home.taken, load_kwh=home.load), home.load, 0),
        (
            "does not fit",
            wide(home, load_kwh=home.load, pv_kwh=home.solar, grid_kwh=home.net / 2),
            home.load,
            home.solar,
        ),
    ):
        with pytest.raises(InputError, match=message) as error:
            load_series(frame)
        check(frame, load, solar, **{error.value.option: error.value.value})
    check(wide(home, import_kwh=home.load, pv_kwh=0), home.load, 0)
    with pytest.raises(InputError, match="Without the import"):
        load_series(wide(home, own_kwh=home.solar), data_options={"self_consumed": "own_kwh"})


def test_a_named_load_with_a_sign_is_refused_beside_solar(home):
    with pytest.raises(InputError, match="often negative"):
        load_series(wide(home, usage_kwh=home.net, pv_kwh=home.solar), data_options={"load": "usage_kwh"})


def test_negative_solar_with_an_inverters_standby(home):
    standby = 0.001 * (home.solar == 0)
    check(wide(home, load_kwh=home.load, solar_kwh=standby - home.solar), home.load + standby, home.solar)


def own_use(home):
    flows = {"Import kWh": home.taken, "Export kWh": home.given, "Own use kWh": home.solar - home.given}
    return wide(home, **flows)


@pytest.mark.parametrize(("whole", "flow"), [("load", "Import kWh"), ("solar", "Export kWh")])
def test_self_consumed_solar_that_is_added_to_one_side_counts_for_both(home, whole, flow):
    check(own_use(home), home.load, home.solar, **{whole: ["Own use kWh", flow]})


def test_a_second_circuit_that_is_added_to_the_import_is_no_solar(home):
    heater = 2.0 * (home.time.dt.hour < 3)
    frame = wide(home, import_kwh=home.taken, export_kwh=home.given, hot_water_kwh=heater)
    check(frame, home.taken + heater, home.given, load=["import_kwh", "hot_water_kwh"])


@pytest.mark.parametrize("name", ["Own use kWh", "Battery discharge kWh"])
def test_a_part_that_is_named_as_the_load_is_refused(home, name):
    frame = own_use(home).rename(columns={"Own use kWh": name})
    for source in (frame, frame.assign(pv_kwh=home.solar)):
        with pytest.raises(InputError, match=r'only a part of the load.*"self_consumed".*"ignore"'):
            load_series(source, data_options={"load": name})
    check(source, frame[name], home.solar, load=name, ignore="Import kWh")
    check(source.assign(**{name: home.load}), home.load, home.solar, load=name)


def test_solar_that_is_neither_exported_nor_used_is_asked_about(home):
    flows = {"Export kWh": home.given / 2, "Battery charge kWh": home.given / 2}
    frame = own_use(home).assign(pv_kwh=home.solar, **flows)
    options = {"self_consumed": "Own use kWh"}
    with pytest.raises(InputError, match=r'neither exported nor self-consumed.*"exported"'):
        load_series(frame, data_options=options | {"ignore": "Battery charge kWh"})
    check(frame, home.load, home.solar, exported=[*flows], **options)
