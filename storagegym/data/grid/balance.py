"""A home's load and solar, worked out from the flows that its data has."""

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.data.channels import Notes, listed
from storagegym.data.headers import says
from storagegym.data.options import DataOptions
from storagegym.errors import InputError

# What flows the other way is only noise while it is under this share.
TRACE = 0.01
WHICH_SIGN = (
    'If a column has a sign, name it in data_options["net"], or in data_options["exported"] if export is '
    "positive."
)
BATTERY_FLOWS = (
    'Add a battery\'s discharge to data_options["imported"], and its charge to data_options["exported"].'
)
ByRole = dict[str, Floats]


def _net(known: ByRole) -> Floats | None:
    """Import minus export, if the data has both ways: in one quantity with a sign, or in two."""
    if "net" in known and {"imported", "exported"} <= {*known}:
        stated = known["imported"] - known["exported"]  # these leave no doubt about the sign
        flows = (np.abs(stated) > 0).any()
        return np.where(flows & ~np.isnan(stated), stated, known["net"])
    if "net" in known or not {"imported", "exported"} & {*known}:
        return known.get("net")
    net = np.asarray(known.get("imported", 0) - known.get("exported", 0))
    less, more = sorted([net[net > 0].sum(), -net[net < 0].sum()])
    return net if {"imported", "exported"} <= {*known} or less > TRACE * more else None


def _check_balance(known: ByRole, net: Floats | None, options: DataOptions, notes: Notes) -> None:
    """Load and solar that are both stated must explain the flows at the grid."""
    bounds = (-known.get("exported", np.inf), known.get("imported", np.inf)) if net is None else (net, net)
    load, balance = known["load"], known["load"] - known["solar"]
    misfit = np.abs(balance - balance.clip(*bounds))
    if np.nansum(misfit) <= 0.05 * np.nansum(load) or _has_battery(notes):
        return
    problem = "Load minus solar does not fit the flows at the grid"
    remedy = 'A load that is only the import belongs in data_options["imported"].'
    # A battery that the data lacks explains a misfit, but hardly a home that then uses nothing.
    if np.nansum(misfit[load == 0]) > 0.5 * np.nansum(misfit) and not options.load:
        raise InputError(
            f"{problem}, mostly while the load is zero. {remedy} If it is the whole load, name it in "
            'data_options["load"].'
        )
    notes.repair(f"{problem}. Unless there is a battery, check what each column holds. {remedy}")


def _check_parts(known: ByRole, options: DataOptions) -> None:
    """What is named as the load, or as self-consumed solar, must fit the flows that it implies."""
    taken = np.maximum(known.get("imported", known.get("net", 0)), 0)
    is_part = options.load and all(says(name, "share", "battery") for name in options.load)
    if is_part and np.nansum(np.maximum(taken - known.get("load", taken), 0)) > 0.5 * np.nansum(taken):
        raise InputError(
            f"{listed(options.load)} is far less than the import, so it is only a part of the load. Take it "
            'out of data_options["load"]. Solar that the home used belongs in data_options["self_consumed"]. '
            f'{BATTERY_FLOWS} If it is the whole load, list the import in data_options["ignore"].'
        )
    if "load" not in known and {"solar", "exported", "self_consumed"} <= {*known}:
        rest = np.nansum(known["solar"] - known["exported"] - known["self_consumed"])
        if rest > 0.1 * np.nansum(known["solar"]):
            raise InputError(
                f"{rest:,.3f} kWh of the solar were neither exported nor self-consumed, and may have gone to "
                f"a battery. {BATTERY_FLOWS} Without one, move {listed(options.self_consumed)} to "
                'data_options["ignore"].'
            )


def load_and_solar(known: ByRole, options: DataOptions, notes: Notes) -> tuple[Floats, Floats]:
    _check_parts(known, options)
    zero = np.zeros_like(next(iter(known.values())))
    load, solar, net = known.get("load"), known.get("solar"), _net(known)
    flows = {"imported", "exported", "net"} & {*known}
    if load is not None and solar is not None:
        if flows:
            _check_balance(known, net, options, notes)
    elif solar is not None and net is not None:
        notes.fact("load: worked out as solar plus import minus export")
        load = solar + net
        notes.repair(
            "The data names a battery, but not its flows. So the load that was worked out includes them.",
            _has_battery(notes) and not _is_named(options),
        )
    elif load is not None and flows & {"net", "imported"} and net is not None:
        notes.fact("solar: worked out as load minus import plus export")
        solar = load - net
    elif "self_consumed" in known:
        notes.fact("self-consumed solar: added to the import for the load, and to the export for solar")
        taken, given = (known.get(role, zero) for role in ("imported", "exported"))
        if "net" in flows:
            taken, given = np.maximum(known["net"], 0), np.maximum(-known["net"], 0)
        if taken is zero and load is None:
            notes.repair("Without the import, the load is only the solar that the home used.")
        if given is zero and solar is None:
            notes.repair("Without the export, the solar is only the solar that the home used.")
        load = taken + known["self_consumed"] if load is None else load
        solar = given + known["self_consumed"] if solar is None else solar
    elif solar is not None and flows:
        lacking = "export" if "imported" in flows else "import"
        instead = "Import stands for it" if "imported" in flows else "It is zero"
        notes.repair(f"Without the {lacking}, the load cannot be worked out from solar. {instead}.")
    elif load is not None and flows == {"imported"}:
        notes.repair("Left out the import. Without the export, solar cannot be worked out from the load.")
    elif flows:
        notes.fact("only the net load is known: import stands for load, and export for solar")
        if "net" in flows and not {"imported", "exported"} <= flows:
            load, solar = np.maximum(known["net"], 0), np.maximum(-known["net"], 0)
    load = known.get("imported", zero) if load is None else load
    solar = known.get("exported", zero) if solar is None else solar
    for name, values, other in (("load", load, "solar"), ("solar", solar, "load")):
        if values is zero:
            notes.fact(f"{name}: not in the data, so zero")
        notes.remark(f"Counted {{n}} negative value{{s}} of {name} as {other}.", int((values < -1e-9).sum()))
    if -load[load < 0].sum() > 0.05 * load[load > 0].sum():
        if "solar" in known and not _is_named(options):
            raise InputError(f"Beside the solar, the load comes out as often negative. {WHICH_SIGN}")
        notes.repair(WHICH_SIGN)
    # Moving a negative value to the other side keeps the net load.
    load, solar = np.maximum(load, 0) + np.fmax(-solar, 0), np.maximum(solar, 0) + np.fmax(-load, 0)
    if not {"load", "imported", "net", "self_consumed"} & {*known}:
        load[np.isnan(solar)] = np.nan
    if not {"solar", "exported", "net"} & {*known}:
        solar[np.isnan(load)] = np.nan
    return load, solar


def both_ways(known: ByRole) -> Floats | None:
    """Give the energy that was both imported and exported within each interval, if there is any."""
    if not {"imported", "exported"} <= {*known}:
        return None
    both = np.fmax(np.minimum(known["imported"], known["exported"]), 0)
    return both if both.any() else None


def check_nights(load: Floats, home: str, known: ByRole, options: DataOptions, notes: Notes) -> None:
    """A home uses energy at night. `load` is `[days, intervals]`."""

    def nights(values: Floats) -> Floats:
        hour = load.shape[1] / 24
        own = np.roll(values.reshape(load.shape), int(3 * hour), axis=1)[:, : int(7 * hour)]
        return np.asarray(own[~np.isnan(own)])

    if nights(load).any() or not nights(load).size:
        return
    problem = f"The load of {home!r} is zero in every night."
    signed = [nights(known[role]) for role in ("net", "load") if role in known]
    if any(2 * (own < 0).sum() > own.size for own in signed) and not _is_named(options):
        raise InputError(f"{problem} {WHICH_SIGN}")
    notes.repair(f"{problem} Check that it is not solar or export.", np.nansum(load) > 0)


def _is_named(options: DataOptions) -> bool:
    """Whether the user has said what makes up the load."""
    return bool(options.load or options.net or options.imported or options.exported)


def _has_battery(notes: Notes) -> bool:
    return any(says(name, "battery") for name in notes.seen)
