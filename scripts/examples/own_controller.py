"""A controller is a function from observations to actions. This one follows three rules of thumb.

From this folder, `storagegym evaluate own_controller:policy home/paper --out results` stores its result.
"""

import gymnasium as gym
import numpy as np

import storagegym

layout = gym.make("storagegym/Home-v0").unwrapped.system.layout


def policy(observations: np.ndarray) -> np.ndarray:
    seen = layout.decode(observations)  # in kWh and $/kWh, with a row for each episode
    deficit = seen["load"] - seen["solar"]
    night = (seen["buy_price"] < 0.07) & (seen["time_left"] < 24)
    fill = (deficit < -0.05) | (night & (seen["energy"] < 1.4))
    empty = (seen["buy_price"] > 0.09) & (deficit > 0.08)
    charge = np.select([night & fill, fill | empty], [0.165, -deficit], 0.0)
    return np.clip(charge / 0.165, -1, 1)[:, None]  # ±1 are the limits, 0.165 kWh in a slot


if __name__ == "__main__":
    for name, candidate in {"rules of thumb": policy, "lyapunov": "lyapunov"}.items():
        print(f"{name}: score {storagegym.evaluate(candidate, 'storagegym/Home-v0', episodes=16).score:.2f}")
