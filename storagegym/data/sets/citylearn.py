"""The 17 measured homes in Fontana, California, of the CityLearn Challenge 2022.

Nweye, Sankaranarayanan and Nagy published them, and one release of the package CityLearn (MIT licence)
holds them. Its wheel is read as a zip file. It is never installed or imported.
"""

import csv
import hashlib
import io
import json
import subprocess
import sys
import tempfile
import zipfile
from functools import lru_cache
from pathlib import Path

import numpy as np

from storagegym._util.arrays import Floats
from storagegym._util.files import cache_folder, write_atomically
from storagegym.data.series import Prices, Series
from storagegym.errors import InputError

CITYLEARN = "citylearn"
REQUIREMENT = "CityLearn==2.1.2"  # later releases hold no data
WHEEL = "CityLearn-2.1.2-py3-none-any.whl"
PAGE = "https://pypi.org/project/CityLearn/2.1.2/#files"
SHA256 = "95730b1deed73b1f5a4d17eb8334be3c99efa4aef8677822378d62d8359511dd"
FOLDER = "citylearn/data/citylearn_challenge_2022_phase_all"
FETCH = f"storagegym data fetch {CITYLEARN}"
FIRST_DAY = np.datetime64("2016-08-01T00:00")  # `Hour` names the start, and the first row's 24 is midnight
# The contest's groups, without homes 12 and 15, whose load is zero for half the year.
HOME_SPLITS = {
    "train": ("1", "2", "3", "4", "5"),
    "validation": ("6", "7", "8", "9", "10"),
    "test": ("11", "13", "14", "16", "17"),
}


def wheel_path() -> Path:
    return cache_folder() / "data" / WHEEL


def fetch(name: str = CITYLEARN) -> Path:
    """Download a public data set with pip, check its hash, and keep it in the user's cache.

    A sound copy that is there already is not downloaded again. pip's own settings choose the index.

    Args:
        name: The data set. There is one, `"citylearn"`, of 23 MB.

    Returns:
        The file in the cache. From then on, `data="citylearn"` reads it.

    Raises:
        InputError: If the download fails, is interrupted, or gives another file than the known one.
    """
    if name != CITYLEARN:
        raise InputError(f"There is no data set {name!r} to fetch. Use: {FETCH}")
    path = wheel_path()
    if path.is_file() and _is_sound(path.read_bytes()):
        return path
    content = _download()
    if not _is_sound(content):
        raise InputError(
            f"The download of {REQUIREMENT} has the SHA-256 hash {hashlib.sha256(content).hexdigest()}, and "
            f"the published file has {SHA256}. Nothing was kept. Check which index pip uses "
            f"(pip config list), and run again: {FETCH}\n{_by_hand()}"
        )
    try:
        write_atomically(path, content)
    except OSError as error:
        raise InputError(f"The download could not be kept ({error}). {_by_hand()}") from None
    return path


def _by_hand() -> str:
    return f"To download it by hand, save {WHEEL} from {PAGE} in the folder {wheel_path().parent}."


def _is_sound(content: bytes) -> bool:
    return hashlib.sha256(content).hexdigest() == SHA256


def _download() -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        # For a source archive pip would run the package's own code, so only a wheel will do.
        options = ["--no-deps", "--only-binary=:all:", "--no-input", "--retries=2", f"--dest={folder}"]
        command = [sys.executable, "-m", "pip", "--disable-pip-version-check", "download", *options]
        try:
            pip = subprocess.run([*command, REQUIREMENT], capture_output=True, text=True, errors="replace")
        except KeyboardInterrupt:
            raise InputError(
                f"The download was interrupted, and nothing was kept. Run again: {FETCH}\n{_by_hand()}"
            ) from None
        except OSError as error:
            raise InputError(f"pip could not be started ({error}). {_by_hand()}") from None
        wheels = list(Path(folder).glob("*.whl"))
        if pip.returncode or not wheels:
            said = (pip.stderr.strip().splitlines() or ["nothing"])[-1]
            raise InputError(
                f"pip could not download {REQUIREMENT}, and nothing was kept. It said: {said:.300}\n"
                f"Check that pip is installed, that this computer is online and that the connection holds, "
                f"and run again: {FETCH}\n{_by_hand()}"
            )
        return wheels[0].read_bytes()


def read_citylearn() -> Series:
    """The homes and their tariff, from the cache. Nothing is downloaded."""
    path = wheel_path()
    if not path.is_file():
        raise InputError(f"The CityLearn homes are not on this computer. Download them (23 MB) with: {FETCH}")
    return _read(path, path.stat().st_mtime_ns)


@lru_cache(1)
def _read(path: Path, changed: int) -> Series:
    content = path.read_bytes()
    if not _is_sound(content):
        raise InputError(f"{path} is damaged: its hash is not the published one. Replace it with: {FETCH}")
    with zipfile.ZipFile(io.BytesIO(content)) as wheel:

        def column(file: str, name: str) -> Floats:
            header, *rows = csv.reader(wheel.read(f"{FOLDER}/{file}").decode().splitlines())
            place = header.index(name)
            return np.array([row[place] for row in rows], np.float64)

        homes = json.loads(wheel.read(f"{FOLDER}/schema.json"))["buildings"]
        files = [home["energy_simulation"] for home in homes.values()]
        panels_kw = np.array([[home["pv"]["attributes"]["nominal_power"]] for home in homes.values()])
        load = np.array([column(file, "Equipment Electric Power [kWh]") for file in files])
        solar = np.array([column(file, "Solar Generation [W/kW]") for file in files]) * panels_kw / 1000
        buy = column("pricing.csv", "Electricity Pricing [$/kWh]")
    load.flags.writeable = solar.flags.writeable = buy.flags.writeable = False
    names = tuple(name.removeprefix("Building_") for name in homes)
    return Series(
        FIRST_DAY, 60, names, load, solar, Prices(60, buy), has_tariff=True, home_splits=HOME_SPLITS
    )
