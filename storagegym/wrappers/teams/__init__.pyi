from .vector import TeamVectorEnv as TeamVectorEnv
