"""A system divided among a team of agents, as a batch and for other libraries."""

from storagegym.wrappers.teams.vector import TeamVectorEnv

__all__ = ["TeamVectorEnv"]
