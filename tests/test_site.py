"""What the site's script makes of a small repository. `make site` builds the real one."""

import runpy
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[1]
PAGES = {
    "README.md": "# Top\n\n[guide](docs/guide.md#part) [licence](LICENSE)\n\n```\n[code](LICENSE)\n```\n",
    "LICENSE": "Free to use",
    "examples/first.py": "first_example = 1",
    "docs/guide.md": "# Guide\n\n## Part\n\n[top](../README.md) [examples](../examples)\n",
    "docs/reference/new.md": "# Not listed\n\n[guide](../guide.md) [first](../../examples/first.py)\n",
}


def build(folder, pages):
    for name, text in pages.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    config = yaml.safe_load((ROOT / "site.yml").read_text("utf-8"))
    config["nav"] = ["index.md", {"Guides": ["guide.md"]}, {"Reference": []}]
    (folder / "site.yml").write_text(yaml.safe_dump(config))
    runpy.run_path(str(ROOT / "scripts" / "build_site.py"))["build"](folder)


def test_the_readme_is_the_home_page_and_links_may_leave_the_docs_folder(tmp_path):
    build(tmp_path, PAGES)
    expected = {
        "index.html": ['"guide.html#part"', '"repository/LICENSE.html"', "[code](LICENSE)", "Not listed"],
        "guide.html": ['"index.html">top', '"repository/examples.html"'],
        "reference/new.html": ['"../guide.html">guide', '"../repository/examples/first.py.html"'],
        "repository/LICENSE.html": ["Free to use"],
        "repository/examples.html": ["first_example"],
    }
    for page, parts in expected.items():
        text = (tmp_path / "site" / page).read_text("utf-8")
        assert [part for part in parts if part not in text] == []
        assert "fonts.googleapis" not in text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("[link](../lost.py)", "lost.py"),
        ("[link](guide.md#lost)", "anchor does not exist"),
    ],
)
def test_a_broken_link_or_entry_stops_the_build(line, cause, tmp_path, capfd):
    with pytest.raises(SystemExit) as stop:
        build(tmp_path, PAGES | {"docs/broken.md": f"# Broken\n\n{line}\n"})
    assert cause in stop.value.code + "".join(capfd.readouterr())
    assert not (tmp_path / "site").exists()
