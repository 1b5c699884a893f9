"""A home's load and solar, worked out from the flows that its data has."""

from dataclasses import dataclass

import numpy as np

from storagegym._util.arrays import Floats
from storagegym.data.channels import Channel, Notes, listed
from storagegym.data.clocks import HOUR
from storagegym.data.headers import matches, says, words
from storagegym.data.options import DataOptions, Options
from storagegym.errors import InputError

# What flows the other way is only noise while it is under this share.
TRACE = 0.01
ByRole = dict[str, Floats]


def _net(known: ByRole) -> Floats | None:
    """Give import minus export, if the data has both ways: in one quantity with a sign, or in two."""
    if "net" in known and {"imported", "exported"} <= {*known}:
        stated = known["imported"] - known["exported"]  # these leave no doubt about the sign
        flows = (np.abs(stated) > 0).any()
        return np.where(flows & ~np.isnan(stated), stated, known["net"])
    if "net" in known or not {"imported", "exported"} & {*known}:
        return known.get("net")
    net = np.asarray(known.get("imported", 0) - known.get("exported", 0))
    less, more = sorted([net[net > 0].sum(), -net[net < 0].sum()])
    return net if {"imported", "exported"} <= {*known} or less > TRACE * more else None


def battery_advice(options: Options) -> str:
    imported, exported = options.hint("imported"), options.hint("exported")
    return f"Add a battery's discharge to {imported}, and its charge to {exported}."


@dataclass
class Flows:
    """One home's energies on the grid, by their role, and the channels that they came from."""

    known: ByRole
    channels: list[Channel]
    step: int  # in seconds
    options: DataOptions
    notes: Notes

    def load_and_solar(self) -> tuple[Floats, Floats]:
        """Work out the load and the solar, or refuse where the flows do not settle them."""
        self._check_parts()
        if self._load_is_import():
            self.notes.fact(
                f"imported: {listed(self._names('load'))}, as a meter's counterpart of its export"
            )
            self.known["imported"] = self.known.pop("load")
        known, notes, zero = self.known, self.notes, np.zeros_like(next(iter(self.known.values())))
        load, solar = self._stated_or_derived(zero)
        load = known.get("imported", zero) if load is None else load
        solar = known.get("exported", zero) if solar is None else solar
        for name, values, other in (("load", load, "solar"), ("solar", solar, "load")):
            if values is zero:
                notes.fact(f"{name}: not in the data, so zero")
            notes.remark(
                f"Counted {{n}} negative value{{s}} of {name} as {other}.", int((values < -1e-9).sum())
            )
        # Moving a negative value to the other side keeps the net load.
        load, solar = np.maximum(load, 0) + np.fmax(-solar, 0), np.maximum(solar, 0) + np.fmax(-load, 0)
        if not {"load", "imported", "net", "self_consumed"} & {*known}:
            load[np.isnan(solar)] = np.nan
        if not {"solar", "exported", "net"} & {*known}:
            solar[np.isnan(load)] = np.nan
        return load, solar

    def both_ways(self) -> Floats | None:
        """Give the energy that was both imported and exported within each interval, if there is any."""
        # A battery's flows that were added to the meter's did not cross the meter.
        if not {"imported", "exported"} <= {*self.known} or any(
            says(own.name, "battery") for own in self.channels
        ):
            return None
        both = np.fmax(np.minimum(self.known["imported"], self.known["exported"]), 0)
        return both if both.any() else None

    def check_nights(self, load: Floats, home: str) -> None:
        """Ask about a load that is zero in every night. `load` is `[days, intervals]`."""

        def nights(values: Floats) -> Floats:
            hour = load.shape[1] / 24
            own = np.roll(values.reshape(load.shape), int(3 * hour), axis=1)[:, : int(7 * hour)]
            return np.asarray(own[~np.isnan(own)])

        if nights(load).any() or not nights(load).size or self._is_named():
            return
        problem = f"The load of {home!r} is zero in every night."
        signed = [nights(self.known[role]) for role in ("net", "load") if role in self.known]
        if any(2 * (own < 0).sum() > own.size for own in signed):
            raise self._which_sign(problem)
        role = next((role for role in ("load", "imported", "net") if role in self.known), "")
        is_plain = all(words(name).split()[:1] == ["load"] for name in self._names(role))
        if np.nansum(load) > 0 and not is_plain:
            rest = f". If not, name it in {self.options.hint('solar')} or {self.options.hint('exported')}."
            raise self.options.ask(f"{problem} If that is right, pass", role, self._names(role), rest)

    def _stated_or_derived(self, zero: Floats) -> tuple[Floats | None, Floats | None]:
        """Give the load and the solar, with None where the import or the export stands for it."""
        known, options, notes = self.known, self.options, self.notes
        load, solar, net = known.get("load"), known.get("solar"), _net(known)
        flows = {"imported", "exported", "net"} & {*known}
        no_import = f"Without the import, the load is not known. Name it in {options.hint('imported')}."
        if load is not None and solar is not None:
            self._check_sign(load)
            self._check_balance(net)
        elif solar is not None and net is not None:
            ignored = {i for name in options.ignore for i in matches(name, self._batteries())}
            if len(ignored) < len(self._batteries()) and not self._is_named():
                problem = f"The data names a battery, but not its flows. {battery_advice(options)}"
                raise options.ask(f"{problem} To count them as load, pass", "ignore", self._batteries())
            notes.fact("load: worked out as solar plus import minus export")
            load = solar + net
            if not self._is_named():
                self._check_sign(load)
        elif load is not None and flows & {"net", "imported"} and net is not None:
            notes.fact("solar: worked out as load minus import plus export")
            solar = load - net
        elif "self_consumed" in known:
            notes.fact("self-consumed solar: added to the import for the load, and to the export for solar")
            taken, given = (known.get(role, zero) for role in ("imported", "exported"))
            if "net" in flows:
                taken, given = np.maximum(known["net"], 0), np.maximum(-known["net"], 0)
            if taken is zero and load is None:
                raise InputError(no_import)
            notes.remark(
                "Without the export, the solar is only what the home used.", given is zero and solar is None
            )
            load = taken + known["self_consumed"] if load is None else load
            solar = given + known["self_consumed"] if solar is None else solar
        elif solar is not None and flows == {"imported"} and np.nansum(solar):
            problem = f"Without the export, the load is not known. Name it in {options.hint('exported')}."
            raise options.ask(f"{problem} If there is none, pass", "self_consumed", self._names("solar"))
        elif solar is not None and flows == {"exported"}:
            raise options.ask(f"{no_import} To read the solar alone, pass", "ignore", self._names("exported"))
        elif load is not None and flows == {"imported"}:
            if np.nansum(np.abs(load - known["imported"])) > 0.05 * np.nansum(load) and not options.load:
                problem = "The load differs from the import. Add the solar or the export, or pass"
                raise options.ask(problem, "ignore", self._names("imported"))
            notes.remark("Left out the import, because the load is stated.")
        elif flows:
            notes.fact("only the net load is known: import stands for load, and export for solar")
            if "net" in flows and not {"imported", "exported"} <= flows:
                load, solar = np.maximum(known["net"], 0), np.maximum(-known["net"], 0)
        return load, solar

    def _misfit(self, net: Floats | None) -> tuple[float, bool]:
        """Give the kWh that the grid's flows leave unexplained, and whether the load is then mostly zero."""
        known, balance = self.known, self.known["load"] - self.known["solar"]
        bounds = (
            (-known.get("exported", np.inf), known.get("imported", np.inf)) if net is None else (net, net)
        )
        misfit = np.abs(balance - balance.clip(*bounds))
        return np.nansum(misfit), np.nansum(misfit[known["load"] == 0]) > 0.5 * np.nansum(misfit)

    def _load_is_import(self) -> bool:
        """Tell whether the load is a meter's "consumption", which stands beside its export."""
        known, options = self.known, self.options
        if {*known} - {"solar"} != {"load", "exported"}:
            return False
        if "solar" in known:
            meters = {own.source for own in self.channels if own.role == "exported"}
            is_apart = all((own.source in meters) == (own.role != "solar") for own in self.channels)
            # A battery that the data lacks explains a misfit, but hardly a home that then uses nothing.
            return is_apart and not options.load and self._misfit(None)[1]
        while_exporting = known["load"][known["exported"] > 0]
        if self.step <= HOUR and while_exporting.size and (while_exporting > 0).all() and not options.load:
            problem = "The load never stops during export. If it is the whole load, add the solar."
            raise options.ask(f"{problem} If it is the import, pass", "imported", self._names("load"))
        return True

    def _check_balance(self, net: Floats | None) -> None:
        """Ask about a stated load and solar that do not explain the flows at the grid."""
        misfit, lacks_load = self._misfit(net)
        if misfit <= 0.05 * np.nansum(self.known["load"]) or self._batteries():
            return
        problem = "Load minus solar does not fit the flows at the grid"
        if not self.options.load:
            problem += ", mostly while the load is zero." if lacks_load else "."
            problem += f" A load that is only the import belongs in {self.options.hint('imported')}."
            raise self.options.ask(f"{problem} If it is the whole load, pass", "load", self._names("load"))
        self.notes.remark(f"{problem}, as in a home with a battery. Those flows were left out.")

    def _check_parts(self) -> None:
        """Refuse a named load, or self-consumed solar, that does not fit the flows that it implies."""
        known, options, hint = self.known, self.options, self.options.hint
        taken = np.maximum(known.get("imported", known.get("net", 0)), 0)
        is_part = options.load and all(says(name, "share", "battery") for name in options.load)
        if is_part and np.nansum(np.maximum(taken - known.get("load", taken), 0)) > 0.5 * np.nansum(taken):
            raise InputError(
                f"{listed(options.load)} is far less than the import, and only a part of the load. Take it "
                f"out of {hint('load')}. Solar that the home used belongs in {hint('self_consumed')}. "
                f"{battery_advice(options)} If it is the whole load, list the import in {hint('ignore')}."
            )
        if "load" not in known and {"solar", "exported", "self_consumed"} <= {*known}:
            rest = np.nansum(known["solar"] - known["exported"] - known["self_consumed"])
            if rest > 0.1 * np.nansum(known["solar"]):
                raise InputError(
                    f"{rest:,.3f} kWh of the solar were neither exported nor self-consumed, and may have "
                    f"gone to a battery. {battery_advice(options)} Without one, move "
                    f"{listed(options.self_consumed)} to {hint('ignore')}."
                )

    def _check_sign(self, load: Floats) -> None:
        """Refuse a load that is often negative, although the solar is known."""
        if -load[load < 0].sum() > 0.05 * load[load > 0].sum():
            raise self._which_sign("Beside the solar, the load comes out as often negative.")

    def _which_sign(self, problem: str) -> InputError:
        net, exported = self.options.hint("net"), self.options.hint("exported")
        return InputError(
            f"{problem} If a column has a sign, name it in {net}, or in {exported} if export is positive."
        )

    def _names(self, role: str) -> list[str]:
        return [*dict.fromkeys(channel.name for channel in self.channels if channel.role == role)]

    def _batteries(self) -> list[str]:
        return [name for name in dict.fromkeys(self.notes.seen) if says(name, "battery")]

    def _is_named(self) -> bool:
        """Tell whether the user has said what makes up the load."""
        return any(self.options.value(role) for role in ("load", "net", "imported", "exported"))
