"""The command line. A command imports what it needs only when it runs, so that --help is quick."""

import atexit
import gc
import io
import sys
import warnings
from typing import Any

import typer
from typer.core import TyperGroup

from storagegym.cli import check, data, evaluate, leaderboard, listing, plot, reproduce, train
from storagegym.errors import InputError, MissingExtraError


class Commands(TyperGroup):
    """The commands, which report a user's mistake in one line. Any other error keeps its traceback."""

    def main(self, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # redirected on Windows, it knows only a few letters
            sys.stdout.reconfigure(errors="backslashreplace")
        return super().main(*arguments, **keywords)

    def invoke(self, ctx: Any) -> Any:
        said: set[str] = set()

        def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
            if str(message) not in said:
                said.add(str(message))
                _say("Warning", message)

        try:
            with warnings.catch_warnings():
                warnings.showwarning = show_warning
                return super().invoke(ctx)
        except BrokenPipeError:  # `storagegym list | head`, which typer ends quietly
            raise
        except (InputError, MissingExtraError, OSError) as error:
            named = isinstance(error, OSError) and error.filename is not None
            _say("Error", f"{error.filename}: {error.strerror}." if named else error)  # type: ignore[union-attr]
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            _say("Stopped", "what was finished and written is kept.")
            raise typer.Exit(130) from None


def _say(kind: str, message: object) -> None:
    line = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in str(message))
    if "_options={" in line:
        line += ' In a command, data_options={"name": "value"} is written --set data_options.name=value.'
    print(f"{kind}: {line}", file=sys.stderr)


app = typer.Typer(
    cls=Commands,
    help="Train, evaluate and rank controllers of energy storage.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
app.command("list")(listing.list_tasks)
app.command()(evaluate.evaluate)
app.command()(train.train)
app.command()(leaderboard.leaderboard)
app.command()(check.check)
app.command()(reproduce.reproduce)
app.command()(plot.plot)
app.command()(data.data)


def main() -> None:
    # The compiler keeps millions of objects, and each search for garbage among them takes up to a second.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    app(prog_name="storagegym")
