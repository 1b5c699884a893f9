"""The wrappers of the tasks' ids. To change one is to make a new version of that id."""

from storagegym.wrappers import Features, Fleet, RelativeReward
from storagegym.wrappers.interfaces import Interfaces

paper = Interfaces((Fleet(), RelativeReward()))
causal = Interfaces((Fleet(), Features(harmonics=2), RelativeReward()))  # for a forecast from the week before
