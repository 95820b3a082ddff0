"""The paper's four data sets: found in a folder, or downloaded once."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pooch
from sklearn.datasets import load_svmlight_file

from sadmm._utils.errors import InputError
from sadmm._utils.typing import Array, Matrix

SITE = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/"

Sample = tuple[Matrix, Array]
"""Rows, and their labels -1 and +1."""


class _Download(NamedTuple):
    name: str
    sha256: str
    shape: tuple[int, int]
    confirmed: bool = True
    """Whether the checksum is known to be that of the site's own copy."""


FILES = {
    "phishing": _Download(
        "phishing",
        "0b0ca40e17bc95e909bfa587c408bf69904571ace01dea26e34cafc464f2da93",
        (11055, 68),
        confirmed=False,
    ),
    "ijcnn1": _Download(
        "ijcnn1.bz2",
        "450dee8470b168e47b9fae1fc160396b8a809c675737837fce3acd51dcdc0481",
        (49990, 22),
    ),
    "w8a": _Download(
        "w8a", "6a9fa8fd5f524303240a5db07d4b3d4a51e8b7b4b20a914105d8e3e8c81640f2", (49749, 300)
    ),
    "a9a": _Download(
        "a9a", "f5d5ffd8d865ff41328e7ee043e4b020816914ff6843ff15b98905ddbedce906", (32561, 123)
    ),
}


def load_all(folder: Path | None, mirror: str | None) -> dict[str, Sample]:
    """Each data set, by its name."""
    site = (mirror or SITE).rstrip("/") + "/"
    paths = {
        key: _find(folder, key, site) if folder else _download(FILES[key], site) for key in FILES
    }
    return {key: _read(path) for key, path in paths.items()}


def halves(X: Matrix, y: Array, seed: int) -> tuple[Sample, Sample]:
    """Training and test rows, at random. Alternate ones would not do: ijcnn1 has a period."""
    training, test = np.array_split(np.random.default_rng(seed).permutation(len(y)), 2)
    return (X[training], y[training]), (X[test], y[test])


def _find(folder: Path, key: str, site: str) -> Path:
    for path in (folder / key, folder / f"{key}.bz2"):
        if path.is_file():
            return path
    raise InputError(f"{folder} holds neither {key} nor {key}.bz2. {_by_hand(site, folder)}")


def _download(file: _Download, site: str) -> Path:
    cache = Path(pooch.os_cache("sadmm"))
    try:
        checksum = f"sha256:{file.sha256}" if file.confirmed else None
        fetcher = pooch.create(cache, site, registry={file.name: checksum})
        path = Path(fetcher.fetch(file.name))
    except ValueError:
        raise InputError(
            f"{site}{file.name} does not have the expected checksum, so it was discarded. "
            f"Try again, or use copies that you trust. {_by_hand(site, cache)}"
        ) from None
    except OSError as error:
        raise InputError(
            f"Could not download {site}{file.name} ({type(error).__name__}). "
            + _by_hand(site, cache)
        ) from None
    if not file.confirmed and pooch.file_hash(str(path)) != file.sha256:
        _accept_by_shape(path, file, site)
    return path


def _accept_by_shape(path: Path, file: _Download, site: str) -> None:
    try:
        shape = _read(path)[0].shape
    except InputError:
        shape = None
    if shape != file.shape:
        path.unlink()
        raise InputError(
            f"{site}{file.name} has neither the expected checksum nor the shape {file.shape}, "
            f"so it was discarded. {_by_hand(site, path.parent)}"
        )
    warnings.warn(
        f"{file.name} has the right shape, but another checksum than the copy behind the "
        "published figures. Results may differ slightly.",
        stacklevel=2,
    )


def _by_hand(site: str, folder: Path) -> str:
    names = ", ".join(file.name for file in FILES.values())
    return f"Get {names} from {site} and put them in {folder}, or in a folder given as --data-dir."


def _read(path: Path) -> tuple[Matrix, Array]:
    try:
        X, labels = load_svmlight_file(str(path))
    except (ValueError, OSError, EOFError) as error:
        raise InputError(f"{path} is not a LIBSVM file ({error}). Download it again.") from None
    if len(np.unique(labels)) != 2:
        raise InputError(f"{path} does not hold two classes. Download it again.")
    return X, np.where(labels == labels.max(), 1.0, -1.0)
