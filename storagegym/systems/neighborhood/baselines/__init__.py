"""The controllers of Braun, Grüne, Kellett, Weller and Worthmann, and their rivals."""

from storagegym.systems.neighborhood.baselines.central import CentralMpc, CorrectedMpc
from storagegym.systems.neighborhood.baselines.negotiation import CorrectedPriceMpc, DualAscent, PriceMpc
from storagegym.systems.neighborhood.baselines.rules import Droop, Local

CONTROLLERS = {
    "central-mpc": CentralMpc,
    "dual-ascent": DualAscent,
    "price-mpc": PriceMpc,
    "corrected-mpc": CorrectedMpc,
    "corrected-price-mpc": CorrectedPriceMpc,
    "local": Local,
    "droop": Droop,
}
