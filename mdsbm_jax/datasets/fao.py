"""The FAO food trade network of 2010, prepared as in the paper."""

import csv
import hashlib
import os
from importlib.resources import files
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.errors import InputError, warn
from mdsbm_jax.files import cache_folder
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.naming import natural_order

_ADDRESS = (
    "https://raw.githubusercontent.com/aaamini/hsbm/8202dcd683bc5832c959f11fb78066b8462e5659/"
    "data/FAO_Multiplex_Trade/Dataset/"
)
_EDGES = "fao_trade_multiplex.edges"
_SHA256 = {
    _EDGES: "85b32c47443c5f829487326f1e8ee402ac391f8927281cbff45259ea453a47b3",
    "fao_trade_nodes.txt": "4f02d1514107803714bafe60e22bdad514f5a729c14895766bd920a14c5d5567",
    "fao_trade_layers.txt": "7f5a9fe65411856515b594a55766a2091edaa95331f6372de087646127c787d6",
}
_PARTS_OF_CHINA = ("8", "9", "10")  # Hong Kong, the mainland and Taiwan, which join node 7
_CREDIT = (
    "FAO trade multiplex of 2010, by De Domenico, Nicosia, Arenas and Latora (Nature "
    "Communications 6, 6864), under the Open Database License (ODbL) 1.0.",
    "The grouping of products into four food categories is model-labelled: the paper does not "
    "publish its own.",
)


def fao_trade(data_dir: str | os.PathLike[str] | None = None) -> Multiplex:
    """The paper's network of food exports: 80 countries and 4 food categories.

    The data are by De Domenico, Nicosia, Arenas and Latora (Nature Communications 6, 6864), under
    the Open Database License 1.0. The grouping of products into categories is model-labelled from
    the paper's description, so figures come close to the paper's without matching them.

    Args:
        data_dir: a folder that holds `fao_trade_multiplex.edges`. By default the data (5 MB) are
            downloaded once into the user's cache, or into `MDSBM_CACHE_DIR` if that is set.
    """
    from mdsbm_jax.readers import read

    path = (_download() if data_dir is None else Path(data_dir).expanduser()) / _EDGES
    if not path.is_file():
        raise InputError(
            f"There is no {_EDGES} in {path.parent}. Give the folder that holds it, or give no "
            "folder to have it downloaded."
        )
    countries = {row["node_id"]: row["country"] for row in _table("fao_countries.csv")}
    categories = {row["layer_id"]: row["category"] for row in _table("fao_categories.csv")}
    warnings = []
    if hashlib.sha256(path.read_bytes()).hexdigest() != _SHA256[_EDGES]:
        warnings.append(f"{path} is not the published file: its checksum differs. Results may too.")
        warn(warnings[0])
    net = read(
        path,
        node_labels=False,
        layer_labels=False,
        merge_nodes=countries | dict.fromkeys(_PARTS_OF_CHINA, "China"),
        merge_layers=categories,
        keep_nodes=natural_order(countries.values()),
        keep_layers=natural_order(set(categories.values())),
    )
    net.notes = (*_CREDIT, *warnings, *(note.replace(str(path), _EDGES) for note in net.notes))
    net.warnings = (*warnings, *(warning.replace(str(path), _EDGES) for warning in net.warnings))
    return net


def published_labels() -> NDArray[np.int64]:
    """The paper's five clusters, from 0, in the order of `fao_trade().nodes`."""
    clusters = {row["country"]: int(row["cluster"]) - 1 for row in _table("fao_countries.csv")}
    return np.array([clusters[country] for country in natural_order(clusters)])


def _table(name: str) -> list[dict[str, str]]:
    text = files(__package__).joinpath(name).read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines()))


def _download() -> Path:
    """The cache folder, after fetching any file that is missing from it or damaged."""
    import pooch

    folder = cache_folder() / "fao"
    cache = pooch.create(folder, _ADDRESS, registry={n: f"sha256:{h}" for n, h in _SHA256.items()})
    for name in _SHA256:
        try:
            cache.fetch(name, downloader=pooch.HTTPDownloader(timeout=30))
        except (OSError, ValueError) as error:
            cause = "its checksum is wrong" if "SHA256" in str(error) else str(error)
            raise InputError(
                f"Could not download {_ADDRESS}{name} into {folder}: {cause}. Try again, or put "
                f"{_EDGES} in a folder and name that with data_dir= (--data-dir DIR)."
            ) from None
    return Path(cache.abspath)
