"""Run the papers' experiments, and rewrite their tables in the manual. It takes several minutes.

Name systems to run only those. The figures go to figures/SYSTEM, as with `storagegym reproduce`.
"""

import re
import sys
from pathlib import Path

from storagegym.leaderboard.report.markdown import as_markdown
from storagegym.tasks.registry import registration

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "claims.md"
TABLE = re.compile(r"(<!-- claims: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def run(match: re.Match[str]) -> str:
    name = match[2]
    if sys.argv[1:] and name not in sys.argv[1:]:
        return match[0]
    report = registration(name).part("experiments")(False, None)
    report.save(Path("figures", name), name)
    _title, table = as_markdown([report.table(name)]).split("\n\n", 1)
    return match[1] + table + match[3]


if __name__ == "__main__":
    text = PAGE.read_text(encoding="utf-8")
    names = [name for _, name, _ in TABLE.findall(text)]
    if unknown := set(sys.argv[1:]) - set(names):
        sys.exit(f"There is no table for {', '.join(sorted(unknown))}. Use any of: {', '.join(names)}.")
    PAGE.write_text(TABLE.sub(run, text), encoding="utf-8")
