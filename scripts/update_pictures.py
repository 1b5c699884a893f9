"""Run the tutorial's code, and copy the pictures that it shows into docs. Then draw the teams' picture."""

import re
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from storagegym import make_leaderboard

DOCS = Path(__file__).resolve().parents[1] / "docs"

if __name__ == "__main__":
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    with TemporaryDirectory() as folder, chdir(folder):
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), {})
        for name in re.findall(r"!\[.*?\]\((.+?\.png)\)", page):
            (picture,) = Path().rglob(name)
            shutil.copyfile(picture, DOCS / name)
            print(f"Wrote docs/{name}")
    make_leaderboard(tasks=["neighborhood/street"]).plot_messages(DOCS / "messages.png")
