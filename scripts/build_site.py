"""Build the README and docs/ into site/ with Zensical. Any warning, such as a broken link, is an error.

The pages are written for the repository. In a copy of them, the README becomes the home page, and each
file outside docs/ that a page links to becomes a part of the site.
"""

import json
import posixpath
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[1]
LINK = re.compile(r"^```.*?^```|\]\((?!\w+:|#)([^)#\s]+)", re.DOTALL | re.MULTILINE)
COPIED = (".html", ".png", ".svg", ".gif")  # a browser shows these as they are
LANGUAGES = {".py": "python", ".toml": "toml", ".json": "json", ".cff": "yaml"}
MOST_SHOWN = 10  # of a folder with more files, only the names are listed


def as_code(path: Path) -> str:
    return f"````{LANGUAGES.get(path.suffix, 'text')}\n{path.read_text('utf-8')}\n````\n\n"


def as_page(path: Path, name: str) -> str:
    """A text file as a block of code, or the files of a folder."""
    if path.is_file():
        return f"# `{name}`\n\n{as_code(path)}"
    inside = sorted(one for one in path.iterdir() if not one.name.startswith((".", "__pycache__")))
    if len(inside) > MOST_SHOWN or not all(one.is_file() for one in inside):
        listing = "".join(f"- `{one.name}`\n" for one in inside)
        return f"# `{name}`\n\nThis folder of the repository holds:\n\n{listing}"
    return f"# `{name}`\n\n" + "".join(f"## `{one.name}`\n\n{as_code(one)}" for one in inside)


def copy_pages(root: Path, copy: Path) -> None:
    docs, readme = root / "docs", root / "README.md"
    shutil.copytree(docs, copy)

    def place_of(path: Path) -> str:
        """Where the copy holds a file or folder of the repository. One outside docs/ is put there now."""
        if path == readme:
            return "index.md"
        if path.is_relative_to(docs):
            return path.relative_to(docs).as_posix()
        name, copied = path.relative_to(root).as_posix(), path.suffix in COPIED
        place = f"repository/{name.lstrip('.')}{'' if copied else '.md'}"
        (copy / place).parent.mkdir(parents=True, exist_ok=True)
        (copy / place).write_bytes(path.read_bytes() if copied else as_page(path, name).encode())
        return place

    def relinked(page: Path) -> str:
        def link(match: re.Match[str]) -> str:
            if match[1] is None:  # a block of code
                return match[0]
            target = (page.parent / match[1]).resolve()
            if not (target.exists() and target.is_relative_to(root)):
                sys.exit(f"{page.relative_to(root)} links to {match[1]}, which is not in the repository.")
            return "](" + posixpath.relpath(place_of(target), posixpath.dirname(place_of(page)) or ".")

        return LINK.sub(link, page.read_text("utf-8"))

    for page in (readme, *docs.rglob("*.md")):
        (copy / place_of(page)).write_text(relinked(page), "utf-8")


def settings(root: Path) -> str:
    """Those of site.yml, with every page in the navigation."""
    config = yaml.safe_load((root / "site.yml").read_text("utf-8"))
    groups = {
        title: pages for entry in config["nav"] if isinstance(entry, dict) for title, pages in entry.items()
    }
    listed = set(re.findall(r'"([^"]+\.md)"', json.dumps(config["nav"]))) - {"index.md"}
    pages = {path.relative_to(root / "docs").as_posix() for path in root.glob("docs/**/*.md")}
    if listed - pages:
        sys.exit(f"site.yml lists pages that are not in docs/: {', '.join(sorted(listed - pages))}.")
    for page in sorted(pages - listed):
        groups["Reference" if page.startswith("reference/") else "Guides"].append(page)
    return yaml.safe_dump(config, sort_keys=False)


def build(root: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        copy_pages(root, Path(folder, "docs"))
        Path(folder, "mkdocs.yml").write_text(settings(root), "utf-8")
        command = [sys.executable, "-m", "zensical", "build", "--strict"]
        if subprocess.run(command, cwd=folder).returncode:
            sys.exit("The site was not built. Correct the problems above.")
        shutil.rmtree(root / "site", ignore_errors=True)
        shutil.copytree(Path(folder, "site"), root / "site")


if __name__ == "__main__":
    build(ROOT)
    print(f"Open {ROOT / 'site' / 'index.html'}")
