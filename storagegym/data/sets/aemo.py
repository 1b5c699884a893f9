"""Spot prices of Australia's National Electricity Market, from the monthly files of its operator, AEMO."""

import csv
import hashlib
import os
import re
from contextlib import suppress
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pooch

from storagegym._util.files import cache_folder
from storagegym._util.progress import track
from storagegym.errors import InputError

ADDRESS = "https://aemo.com.au/aemo/data/nem/priceanddemand"
MIRROR = "STORAGEGYM_AEMO_URL"  # an environment variable that replaces the address
REGIONS = ("NSW1", "QLD1", "VIC1", "SA1", "TAS1")
DEFAULT = ("NSW1", "2024-01", "2025-12")
# Of the default's times and prices. The files' own bytes may change with their quotes or line ends.
SHA256 = "36f276ec469ffd3f7dd70c0938e1594ff7d6518d2056c24aafd9a5a6e01f7d6a"
FETCH = "storagegym data fetch aemo"
TIMEOUT_SECONDS = 60


def fetch(region: str = DEFAULT[0], first: str = DEFAULT[1], last: str = DEFAULT[2]) -> Path:
    """Download the months from `first` to `last`. A month that is there and whole is kept."""
    files = _files(region, first, last)
    folder, address = files[0].parent, os.environ.get(MIRROR, ADDRESS).rstrip("/")
    by_hand = (
        f"To download them by hand, save the files from {address}/{files[0].name} to {files[-1].name} "
        f"in the folder {folder}. Run the command again to go on."
    )
    pooch.get_logger().setLevel("WARNING")  # or it prints the hash of each file
    # The server is said to refuse Python's own User-Agent.
    agent = f"storagegym/{version('storagegym')} (environments for research on energy storage)"
    downloader = pooch.HTTPDownloader(headers={"User-Agent": agent}, timeout=TIMEOUT_SECONDS)
    for file in track(files, "Downloading"):
        try:
            if not _kept_if_whole(file):
                pooch.retrieve(f"{address}/{file.name}", None, file.name, folder, downloader=downloader)
            if not _kept_if_whole(file):
                raise ValueError("the answer is not a whole month of prices")
        except (OSError, ValueError, KeyboardInterrupt) as error:
            cause = f"{error!s:.200}" or "it was interrupted"
            raise InputError(f"{address}/{file.name} could not be downloaded ({cause}). {by_hand}") from None
    if files == _files(*DEFAULT):
        _require_published(files, by_hand)
    return folder


def default_files() -> list[Path]:
    """Give the files of `prices="aemo"` from the cache. Nothing is downloaded."""
    files = _files(*DEFAULT)
    if not all(file.is_file() for file in files):
        raise InputError(f"AEMO's prices are not all on this computer. Download them (10 MB) with: {FETCH}")
    _require_published(files, f"Then run: {FETCH}")
    return files


def _files(region: str, first: str, last: str) -> list[Path]:
    if (region := str(region).upper().removesuffix("1") + "1") not in REGIONS:
        raise InputError(f"AEMO has no region {region!r}. Use one of: {', '.join(REGIONS)}.")
    written = all(re.fullmatch(r"(199|2\d\d)\d-(0[1-9]|1[0-2])", str(month)) for month in (first, last))
    if not written or first > last:
        raise InputError(f"The months {first!r} to {last!r} are no period. Write first=2024-01 last=2024-06.")
    folder = cache_folder() / "data" / "aemo" / f"{region}-{first}-to-{last}"
    months = pd.period_range(first, last, freq="M").strftime("%Y%m")
    return [folder / f"PRICE_AND_DEMAND_{month}_{region}.csv" for month in months]


def _rows(content: bytes) -> list[tuple[str, float]]:
    """Give the end and the price of each interval. Anything else, such as a web page, is a ValueError."""
    try:
        rows = csv.DictReader(content.decode("utf-8-sig").splitlines())
        return [(row["SETTLEMENTDATE"][:16], float(row["RRP"])) for row in rows if row["PERIODTYPE"].strip()]
    except (KeyError, TypeError, AttributeError, csv.Error) as error:
        raise ValueError(error) from None


def _kept_if_whole(file: Path) -> bool:
    """Tell whether a file's last interval ends with its month, and delete the file if not."""
    end = pd.Period(pd.to_datetime(file.stem.split("_")[-2], format="%Y%m"), "M") + 1
    with suppress(FileNotFoundError, ValueError, IndexError):
        if _rows(file.read_bytes())[-1][0] == end.strftime("%Y/%m/01 00:00"):
            return True
    file.unlink(missing_ok=True)
    return False


def _require_published(files: list[Path], remedy: str) -> None:
    if _digest(tuple((file, file.stat().st_mtime_ns) for file in files)) != SHA256:
        raise InputError(
            f"The prices in {files[0].parent} are not those of the published results. "
            f"To use them all the same, pass that folder as the prices. Otherwise delete it. {remedy}"
        )


@lru_cache(1)
def _digest(files: tuple[tuple[Path, int], ...]) -> str:
    try:
        return hashlib.sha256(
            repr([row for file, _ in files for row in _rows(file.read_bytes())]).encode()
        ).hexdigest()
    except ValueError:
        return ""
