"""The controllers of the Dispatch system."""

from storagegym.baselines.dispatch.central import Central, Mpc
from storagegym.baselines.dispatch.consensus import Consensus

CONTROLLERS = {"consensus": Consensus, "central": Central, "mpc": Mpc}
PUBLISHED = "consensus"
