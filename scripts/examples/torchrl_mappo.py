"""MAPPO with TorchRL's own modules: the homes share one actor, and a critic sees the whole state.

python scripts/examples/torchrl_mappo.py --seeds 5 --out results
"""

import argparse

import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.collectors import Collector
from torchrl.modules import MLP, MultiAgentMLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss

import storagegym
from storagegym.wrappers import Features, RelativeReward

TASK, TEAMS, ROLLOUT, EPOCHS, MINIBATCH = "neighborhood/street", 256, 32, 4, 1024
OBSERVATION, ACTION, REWARD, VALUE = (("home", key) for key in ("observation", "action", "reward", "value"))


class Standardised(torch.nn.Module):
    def __init__(self, sample: torch.Tensor) -> None:
        super().__init__()
        sample = sample.flatten(0, -2)
        self.mean, self.deviation = sample.mean(0), sample.std(0) + 0.01

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        return (values - self.mean) / self.deviation


class ForEachAgent(torch.nn.Module):
    """The team has one value, and TorchRL wants it beside each agent's reward."""

    def __init__(self, agents: int) -> None:
        super().__init__()
        self.agents = agents

    def forward(self, value: torch.Tensor) -> torch.Tensor:
        return value.unsqueeze(-2).expand(*value.shape[:-1], self.agents, 1)


def train(seed: int, steps: int, sees: str):
    torch.manual_seed(seed)
    wrappers = [Features(harmonics=3), RelativeReward()]
    env = storagegym.make_torchrl_env(TASK, TEAMS, sees=sees, wrappers=wrappers, stagger=True)
    env.set_seed(seed * 2**32)
    sample = env.rollout(ROLLOUT, break_when_any_done=False)
    agents, inputs = sample[OBSERVATION].shape[-2:]

    layers = MultiAgentMLP(inputs, 2, agents, centralized=False, share_params=True, depth=2, num_cells=32)
    spread = NormalParamExtractor("biased_softplus_0.2")
    network = torch.nn.Sequential(Standardised(sample[OBSERVATION]), layers, spread)
    parts = [("home", "loc"), ("home", "scale")]
    actor = ProbabilisticActor(
        TensorDictModule(network, [OBSERVATION], parts),
        in_keys={"loc": parts[0], "scale": parts[1]},
        out_keys=[ACTION],
        distribution_class=TanhNormal,
        return_log_prob=True,
    )
    value = MLP(sample["state"].shape[-1], 1, depth=2, num_cells=64)
    critic = torch.nn.Sequential(Standardised(sample["state"]), value, ForEachAgent(agents))
    loss = ClipPPOLoss(actor, TensorDictModule(critic, ["state"], [VALUE]), entropy_bonus=False)
    flags = {name: ("home", name) for name in ("done", "terminated")}
    loss.set_keys(reward=REWARD, action=ACTION, value=VALUE, **flags)
    loss.make_value_estimator(gamma=0.97, lmbda=0.9)
    optimiser = torch.optim.Adam(loss.parameters(), 3e-3)
    rounds = -(-steps // (TEAMS * ROLLOUT))
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, rounds)

    collector = Collector(
        env,
        actor,
        frames_per_batch=TEAMS * ROLLOUT,
        total_frames=rounds * TEAMS * ROLLOUT,
        auto_register_policy_transforms=False,
    )
    for batch in collector:
        for name, key in flags.items():
            batch["next", key] = batch["next", name].unsqueeze(-1).expand_as(batch["next", REWARD])
        with torch.no_grad():
            loss.value_estimator(batch, params=loss.critic_network_params)
        batch["advantage"] = (batch["advantage"] - batch["advantage"].mean()) / batch["advantage"].std()
        batch = batch.exclude("next", "info").reshape(-1)
        for _ in range(EPOCHS):
            for rows in torch.randperm(len(batch)).split(MINIBATCH):
                losses = loss(batch[rows])
                optimiser.zero_grad()
                (losses["loss_objective"] + losses["loss_critic"]).backward()
                torch.nn.utils.clip_grad_norm_(loss.parameters(), 1.0)
                optimiser.step()
        schedule.step()
    collector.shutdown()

    def act(observations):  # [teams, agents, observation]
        with torch.no_grad():
            return torch.tanh(network(torch.as_tensor(observations))[0])

    return storagegym.as_policy({"home": act}, env)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=800_000, help="steps of a whole team")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--sees", default="broadcast")
    parser.add_argument("--split", default="test", help="where to score the teams")
    parser.add_argument("--episodes", type=int)
    parser.add_argument("--out", help="a folder for the result files")
    given = parser.parse_args()
    torch.set_num_threads(1)
    teams = [train(seed, given.steps, given.sees) for seed in range(given.seeds)]
    entry = {f"mappo-{given.sees}": teams}
    storagegym.compare(
        entry, TASK, given.episodes, given.out, steps=given.steps, uses_model=False, split=given.split
    ).show(details=True)
