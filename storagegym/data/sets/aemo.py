"""Spot prices of Australia's National Electricity Market, from the monthly files of its operator, AEMO."""

import csv
import hashlib
import http.client
import os
import re
import urllib.error
import urllib.request
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from storagegym._util.files import cache_folder, write_atomically
from storagegym._util.progress import track
from storagegym.errors import InputError

ADDRESS = "https://aemo.com.au/aemo/data/nem/priceanddemand"
MIRROR = "STORAGEGYM_AEMO_URL"  # an environment variable that replaces the address
REGIONS = ("NSW1", "QLD1", "VIC1", "SA1", "TAS1")
DEFAULT = ("NSW1", "2024-01", "2025-12")
# Of the default's times and prices. The files' own bytes may change with their quotes or line ends.
SHA256 = "36f276ec469ffd3f7dd70c0938e1594ff7d6518d2056c24aafd9a5a6e01f7d6a"
FETCH = "storagegym data fetch aemo"
MAX_BYTES, TIMEOUT_SECONDS = 20_000_000, 60


def fetch(region: str = DEFAULT[0], first: str = DEFAULT[1], last: str = DEFAULT[2]) -> Path:
    """Download the months from `first` to `last`. A month that is there and whole is kept."""
    files = _files(region, first, last)
    folder, address = files[0].parent, os.environ.get(MIRROR, ADDRESS).rstrip("/")
    by_hand = (
        f"To download them by hand, save the files from {address}/{files[0].name} "
        f"to {address}/{files[-1].name} "
        f"in the folder {folder}. Run the command again to go on."
    )
    for file in track(files, "Downloading"):
        try:
            if not (file.is_file() and _is_whole(file.read_bytes(), file)):
                write_atomically(file, _download(f"{address}/{file.name}", file))
        except (OSError, ValueError, http.client.HTTPException, KeyboardInterrupt) as error:
            cause = f"{error!s:.200}" or "it was interrupted"
            raise InputError(f"{address}/{file.name} could not be downloaded ({cause}). {by_hand}") from None
    if files == _files(*DEFAULT):
        _require_published(files, by_hand)
    return folder


def default_files() -> list[Path]:
    """Those of `prices="aemo"`, from the cache. Nothing is downloaded."""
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


def _download(address: str, file: Path) -> bytes:
    # The server is said to refuse Python's own User-Agent.
    agent = f"storagegym/{version('storagegym')} (environments for research on energy storage)"
    request = urllib.request.Request(address, headers={"User-Agent": agent})
    try:
        with urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS) as answer:
            content: bytes = answer.read(MAX_BYTES)
    except urllib.error.HTTPError as error:
        error.close()
        raise
    if not _is_whole(content, file):
        raise ValueError("the answer is not a whole month of prices")
    return content


def _rows(content: bytes) -> list[tuple[str, float]]:
    """The end and the price of each interval. Raises ValueError for anything else, such as a proxy's page."""
    try:
        rows = csv.DictReader(content.decode("utf-8-sig").splitlines())
        return [(row["SETTLEMENTDATE"][:16], float(row["RRP"])) for row in rows if row["PERIODTYPE"].strip()]
    except (KeyError, TypeError, AttributeError, csv.Error) as error:
        raise ValueError(error) from None


def _is_whole(content: bytes, file: Path) -> bool:
    """Whether its last interval ends with its month."""
    end = pd.Period(pd.to_datetime(file.stem.split("_")[-2], format="%Y%m"), "M") + 1
    try:
        return bool(_rows(content)[-1][0] == end.strftime("%Y/%m/01 00:00"))
    except (ValueError, IndexError):
        return False


def _require_published(files: list[Path], remedy: str) -> None:
    if _digest(tuple((file, file.stat().st_mtime_ns) for file in files)) != SHA256:
        raise InputError(
            f"The prices in {files[0].parent} are not those of the published results. "
            "To use them all the same, "
            f"pass that folder as the prices. Otherwise delete it. {remedy}"
        )


@lru_cache(1)
def _digest(files: tuple[tuple[Path, int], ...]) -> str:
    try:
        return hashlib.sha256(
            repr([row for file, _ in files for row in _rows(file.read_bytes())]).encode()
        ).hexdigest()
    except ValueError:
        return ""
