"""Training: `train`, the recipes and the learners.

Importing this registers the built-in learners, as a plug-in registers its own.
"""

from storagegym.agents.learners import register_learner

_RECIPES, _SETTINGS, _SB3 = f"{__name__}.recipes", f"{__name__}.settings", f"{__name__}.sb3:Sb3Learner"

register_learner(
    "es",
    f"{__name__}.evolution:Evolution",
    f"{_RECIPES}:plain_es",
    settings=f"{_SETTINGS}:EsSettings",
    team_learner=f"{__name__}.evolution:Evolution",
)
register_learner(
    "ppo",
    _SB3,
    f"{_RECIPES}:plain_ppo",
    settings=f"{_SETTINGS}:PpoSettings",
    team_learner=f"{__name__}.sb3_teams:Sb3TeamLearner",
)
register_learner(
    "sac", _SB3, f"{_RECIPES}:off_policy", settings=f"{_SETTINGS}:SacSettings", action="continuous"
)
register_learner(
    "td3", _SB3, f"{_RECIPES}:off_policy", settings=f"{_SETTINGS}:Sb3Settings", action="continuous"
)
register_learner(
    "dqn", _SB3, f"{_RECIPES}:q_learning", settings=f"{_SETTINGS}:Sb3Settings", action="discrete"
)


register_learner(
    "jax-ppo", f"{__name__}.in_jax.ppo:Ppo", f"{_RECIPES}:jax_ppo", settings=f"{_SETTINGS}:JaxPpoSettings"
)
register_learner(
    "apg",
    f"{__name__}.in_jax.apg:Apg",
    f"{_RECIPES}:apg",
    settings=f"{_SETTINGS}:ApgSettings",
    action="continuous",
    uses_model=True,
)
