"""The controllers of Braun, Grüne, Kellett, Weller and Worthmann."""

from storagegym.baselines.neighborhood.central import CentralMpc
from storagegym.baselines.neighborhood.negotiation import DualAscent, PriceMpc

__all__ = ["CONTROLLERS", "PUBLISHED", "CentralMpc", "DualAscent", "PriceMpc"]

CONTROLLERS = {"central-mpc": CentralMpc, "dual-ascent": DualAscent, "price-mpc": PriceMpc}
PUBLISHED = "price-mpc"
