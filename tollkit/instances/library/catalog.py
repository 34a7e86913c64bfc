"""Public TNTP networks: where they are on this machine, and how to download them."""

from __future__ import annotations

import json
import os
import re
from importlib import resources
from pathlib import Path

from tollkit.core.errors import InputError, RunError, unknown

_COMMIT = "d1639b4ef218c17928ba573e806ddf8ba5e7ae6d"
_SOURCE = f"https://raw.githubusercontent.com/bstabler/TransportationNetworks/{_COMMIT}"

TERMS = (
    "These networks are for academic research only, and a publication that uses one must name "
    "its source: Transportation Networks for Research Core Team, Transportation Networks for "
    "Research, https://github.com/bstabler/TransportationNetworks. Its README has the full terms."
)

#: The SHA-256 of each file, by network.
PUBLIC_NETWORKS: dict[str, dict[str, str]] = json.loads(
    resources.files(__package__).joinpath("checksums.json").read_text()
)


def official_name(name: str) -> str | None:
    """The public network that `name` means, whatever its case and hyphens."""
    names = {re.sub(r"[-_ ]", "", known).lower(): known for known in PUBLIC_NETWORKS}
    return names.get(re.sub(r"[-_ ]", "", name).lower())


def is_net_file(name: str) -> bool:
    return re.search(r"(?i)(^|[_-])net(work)?[_.-]", name) is not None


def local_folder(name: str) -> Path | None:
    """The folder under ``TOLLKIT_DATA``, or else in the cache, that holds a network's data."""
    needed = [file for file in PUBLIC_NETWORKS[name] if is_net_file(file) or "_trips" in file]
    roots = [_cache()]
    if data := os.environ.get("TOLLKIT_DATA"):
        if not Path(data).is_dir():
            raise InputError(f"TOLLKIT_DATA is {data}, which is not a folder")
        roots = [Path(data), Path(data) / "tntp", *roots]
    folders = [root / name for root in roots] + roots
    return next((f for f in folders if all((f / file).is_file() for file in needed)), None)


def supplied_file(name: str) -> Path:
    """A file that cannot be downloaded, at the relative path `name` under ``TOLLKIT_DATA``."""
    data = os.environ.get("TOLLKIT_DATA")
    if data and (path := Path(data) / name).is_file():
        return path
    raise InputError(f"{name} is not on this machine; set TOLLKIT_DATA to a folder that holds it")


def net_file(name: str) -> Path:
    """The net file of a public network that is already on this machine."""
    folder = local_folder(name)
    if folder is None:
        raise InputError(
            f"{name} is not on this machine; run 'tollkit instances {name}' to download it, "
            "or set TOLLKIT_DATA to a folder that holds it"
        )
    return folder / next(filter(is_net_file, PUBLIC_NETWORKS[name]))


def download(name: str, *, mirror: str | None = None) -> Path:
    """Fetch a public network into the cache, checking each file, and return its net file.

    The data are for academic research only, and must be cited. Nothing is fetched if the folder
    named by ``TOLLKIT_DATA`` holds the network. Raises `InputError` for an unknown name, and
    `RunError` if the download fails.

    Parameters
    ----------
    name, mirror
        The network, such as ``"SiouxFalls"``, and a URL that stands in for the source.
    """
    import pooch

    official = official_name(name)
    if official is None:
        raise unknown("public network", name, PUBLIC_NETWORKS)
    folder, found = _cache() / official, local_folder(official)
    if found in (None, folder):
        url = f"{(mirror or _SOURCE).rstrip('/')}/{official}/"
        files = {file: f"sha256:{digest}" for file, digest in PUBLIC_NETWORKS[official].items()}
        store = pooch.Pooch(folder, url, files)
        # The net file comes last, so that a broken download leaves no network that seems whole.
        for file in sorted(files, key=is_net_file):
            try:
                store.fetch(file)
            except (OSError, ValueError) as error:
                raise RunError(f"{url}{file} could not be downloaded: {error}") from None
    return net_file(official)


def _cache() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("TOLLKIT_CACHE") or user_cache_path("tollkit")) / "networks"
