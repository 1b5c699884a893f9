"""Every output, with names that are full of markup."""

import csv
import html
import io
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

import storagegym
from storagegym.leaderboard.ranking import rank
from storagegym.leaderboard.report.frames import as_csv
from storagegym.leaderboard.report.markdown import as_markdown
from storagegym.leaderboard.report.overview import lay_out, overview_svg
from storagegym.leaderboard.report.page import as_html
from storagegym.leaderboard.report.tables import ranking_tables
from storagegym.leaderboard.report.text import print_tables
from storagegym.stored.results import read_results
from storagegym.tasks.registry import find_task

pytestmark = pytest.mark.slow

NAMES = [
    '<img src=x onerror="document.title=1"></td><script>document.title=2</script>',
    "[bold red]a[/] | **b** `c` [d](e) \\| &amp; {{ 7*7 }} :smile: ~~f~~",
    "=1+1",
    "@SUM(A1);-2",
]
BROWSER_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]


@pytest.fixture(scope="module")
def boards(home_records, make_record):
    costs = (7, 8, 11, 100)  # in another order as text than as numbers
    named = [make_record(name, [-cost] * 4) for name, cost in zip(NAMES, costs, strict=True)]
    return rank([*home_records, *named, make_record("two\nlines\x1b[2J", [-9.5] * 4)])


def test_the_terminal_shows_names_as_they_are(boards, capsys):
    print_tables(ranking_tables(boards))
    printed = capsys.readouterr().out
    assert all(name in printed for name in NAMES)
    assert r"two\nlines\x1b[2J" in printed


def test_a_ranking_fits_a_terminal_of_80_columns(home_records, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    print_tables(ranking_tables(rank(home_records)), short=True)
    lines = re.sub(r"\x1b\[[\d;]*m", "", capsys.readouterr().out).splitlines()
    assert max(map(len, lines)) <= 80
    assert any(
        re.fullmatch(r"2 +idle +causal +no +0 +0.000 +0.000 to 0.000 +behind *", line) for line in lines
    )


def test_markdown_renders_names_as_text(boards):
    rendered = MarkdownIt().enable(["table", "strikethrough"]).render(as_markdown(ranking_tables(boards)))
    assert set(re.findall(r"<(\w+)", rendered)) == {"h3", "p", "table", "thead", "tbody", "tr", "th", "td"}
    cells = [html.unescape(cell) for cell in re.findall(r"<td[^>]*>(.*?)</td>", rendered)]
    assert set(NAMES) <= set(cells)


def test_csv_holds_numbers_and_no_formula(boards):
    rows = {row["policy"]: row for row in csv.DictReader(io.StringIO(as_csv(boards)))}
    assert {NAMES[0], NAMES[1], "'=1+1", "'@SUM(A1);'-2"} <= rows.keys()
    assert float(rows["'=1+1"]["score"]) == -0.25
    assert float(rows["lyapunov"]["score_low"]) < 0.25 < float(rows["lyapunov"]["score_high"])


def test_the_overview_holds_each_score_under_its_policy(boards, make_record):
    unscored = rank([make_record("elsewhere", [-1.0])])
    picture = ElementTree.fromstring(overview_svg([*boards, *unscored]))
    names = [text for text in picture.iterfind(".//{*}text") if text.get("class") == "name"]
    cells = {cell[0].text: cell for cell in picture.iterfind(".//{*}svg/{*}g")}
    assert len(names) == len(cells) == 8
    for name, score in {"lyapunov": "0.25", "=1+1": "−0.25", "idle": "0.00", "hindsight": "1.00"}.items():
        cell = cells[f"{name} on home/paper"]
        assert cell[2].text == score
        assert cell.get("transform").startswith(
            f"translate({lay_out(boards)['column'] * [one.text for one in names].index(name)} "
        )
    assert [name for name, cell in cells.items() if cell[1].get("stroke")] == ["lyapunov on home/paper"]
    assert [name for name, cell in cells.items() if cell[2].get("font-weight")] == [
        f"{NAMES[0]} on home/paper"
    ]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=BROWSER_FLAGS)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a page, which must ask for nothing else and report no error."""
    page, path, requests, errors = browser.new_page(), tmp_path / "page.html", [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))

    def open_page(text, width=1280):
        path.write_text(text, "utf-8")
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert errors == []


def test_the_page_sorts_and_shows_names_as_text(boards, visit):
    page = visit(
        as_html(boards, {boards[0].conditions.fingerprint: find_task("home").system(episode_slots=24)})
    )

    def sorted_by(heading, column):
        page.get_by_role("button", name=heading).click()
        return page.locator(f"td.{column} span").all_text_contents()

    assert set(NAMES) <= set(page.locator("td.policy span").all_text_contents())
    assert page.title() == "storagegym leaderboard"
    assert page.locator("table img, svg img, main script").count() == 0
    rising = [float(score) for score in sorted_by("score", "score")]
    assert rising == [-22.5, -0.25, 0, 0.125, 0.25, 0.5, 0.75, 1]
    assert [float(score) for score in sorted_by("score", "score")] == rising[::-1]
    for _ in ("ascending", "descending"):  # a row without a figure stays last
        assert set(sorted_by("against lyapunov", "policy")[-2:]) == {"hindsight", "lyapunov"}
    assert sorted_by("policy", "policy")[-3:-1] == ["idle", "lyapunov"]
    assert page.locator("td.plot circle").count() == 7  # one score is off the scale
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True, True]


@pytest.fixture(scope="module")
def published():
    boards = rank(read_results(Path(__file__).parents[2] / "results").values())
    return boards, as_html(boards, {})


@pytest.mark.parametrize("width", [360, 1280])
def test_the_published_page_on_a_phone_and_on_a_desktop(visit, width, published):
    boards, text = published
    page = visit(text, width)

    def edges(selector, side):
        return page.locator(selector).evaluate_all(
            f"all => all.map(one => one.getBoundingClientRect().{side})"
        )

    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert edges("#overview rect", "top")[0] < 800
    assert edges("#overview", "bottom")[0] < edges("#legend", "top")[0] < edges("table", "top")[0]
    assert page.locator("#overview rect").count() == sum(
        entry.name == entry.controller for board in boards for entry in board.entries
    )
    assert max(edges("#overview .tasks text", "right")) <= edges("#overview .tasks", "right")[0]
    assert min(edges("#overview .name", "top")) >= edges("#overview .scores", "top")[0]
    assert max(edges("td.score" if width < 640 else "table, #overview .name", "right")) <= width

    page.locator("#overview .scroll").evaluate("box => { box.scrollLeft = box.scrollWidth }")
    assert min(edges("#overview .tasks text", "left")) >= 0  # the tasks stay in view
    assert max(edges("#overview rect", "right")) <= width

    headings = page.locator("h2").all_text_contents()
    assert len(set(headings)) == len(headings)
    assert not re.search("[0-9a-f]{8}", " ".join(page.locator("h2, .caption, nav").all_text_contents()))
    assert "foresight" not in page.locator("tr:has(td.policy :text-is('idle')) td.sees").all_text_contents()
    links = [link.get_attribute("href") for link in page.locator("#overview a").all()]
    assert page.locator(".group b").all_text_contents()[:2] == ["Open tasks", "Nearly solved tasks"]
    for board, link in zip(boards, sorted(links, key=lambda one: int(one.split("-")[1])), strict=True):
        section = page.locator(link)
        assert section.locator(".caption").text_content().startswith(board.conditions.task.summary)
        assert board.conditions.fingerprint in section.locator(".footnote").last.text_content()


def test_each_output_leaves_out_a_withheld_score(home_records, make_record):
    seen = make_record("seen", [-7] * 4, training={"seed": 0, "steps": 10})
    marks = {"saw_these_days": True, "score_withheld": True, "messages": 2.0, "view": "broadcast"}
    board = storagegym.compare([], "home/paper", 1, controllers=False, episode_slots=2)
    board.rankings = rank([*home_records, seen.model_copy(update=marks)])
    assert board.to_html().count("<circle") == len(home_records)
    assert board.to_rliable().keys() == {"idle", "hindsight", "lyapunov"}
    assert [row["policy"] for row in csv.DictReader(io.StringIO(board.to_csv())) if not row["score"]] == [
        "seen"
    ]
    for plot in (board.plot, board.plot_messages):
        with pytest.raises(storagegym.InputError, match="No entry with a score"):
            plot()
