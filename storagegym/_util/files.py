"""Writing files so that a reader never finds half of one, and the folder for cached files."""

import io
import os
import secrets
from pathlib import Path
from typing import TYPE_CHECKING

import platformdirs
from boltons.fileutils import atomic_save

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def cache_folder() -> Path:
    """Give the folder for files that can be made or downloaded again."""
    return Path(os.environ.get("STORAGEGYM_CACHE") or platformdirs.user_cache_dir("storagegym"))


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file in one step. Several processes may do so at once."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with atomic_save(str(path), part_file=f".{secrets.token_hex(8)}.partial") as file:
            file.write(content)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None  # the name that the user knows


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a picture in the format that its suffix names."""
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower())
    write_atomically(path, picture.getvalue())
