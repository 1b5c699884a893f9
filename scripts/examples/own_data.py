"""What would a battery have saved on your own meter data?

Usage: python own_data.py [FILE]. Without a file it makes up a week.
"""

import sys

import numpy as np
import pandas as pd

import storagegym

time = pd.date_range("2024-06-01", periods=7 * 96, freq="15min")
made_up = pd.DataFrame(
    {
        "time": time,
        "load_kw": np.where(time.hour >= 17, 1.8, 0.5),
        "solar_kw": np.clip(3 * np.sin((time.hour - 6) * np.pi / 12), 0, None),
    }
)
data = sys.argv[1] if len(sys.argv) > 1 else made_up

for policy in ("idle", "lyapunov", "hindsight"):
    result = storagegym.evaluate(
        policy, "storagegym/Home-v0", episodes=7, data=data, split="all", capacity_kwh=6
    )
    print(f"{policy} costs {-result.returns.mean():.2f} $ a day")
