"""A small real volume, downloaded when it is first asked for."""

import os
from pathlib import Path

from ..errors import ActiveEdgeError

CREDIT = "FIB-SEM by Janelia FlyEM, from the test data of janelia-flyem/gala (BSD licence)"
BASE_URL = (
    "https://raw.githubusercontent.com/janelia-flyem/gala/"
    "db73a1c84d8a99975a2a8fb68660a83d8889ab1e/tests/example-data/"
)
#: volume: (file, SHA-256)
FILES = {
    "image": (
        "train-image.h5",
        "28b281e87bfa11a75048d4cfb8b4096d29db0c7f8d6d692711c3170f10bf636f",
    ),
    "membrane": (
        "train-p1.lzf.h5",
        "5547d41b5922e6e1fddcec496ea9be8ca2bef53f722d86e2e497a468f8e00d7e",
    ),
    "superpixels": (
        "train-ws.lzf.h5",
        "87d17a1c2fda182b1e37f75fd958ee9c95ed597f6442eba19c1bdd7323ffc5a3",
    ),
    "truth": (
        "train-gt.lzf.h5",
        "79ea64d6a3fd5a0a900f1d23d76753d4a36d87d8a2880a3bb4f437269a3e4043",
    ),
}


def fetch_fibsem() -> dict[str, Path]:
    """The files of the FIB-SEM sample (3.5 MB) by volume: image, membrane, superpixels, truth.

    They are checked against their checksums and kept in ``samples`` under ``ACTIVEEDGE_HOME``, or
    in the user's cache folder. ``ACTIVEEDGE_SAMPLE_URL`` names a mirror.
    """
    import pooch
    import requests

    home = os.environ.get("ACTIVEEDGE_HOME")
    folder = Path(home or pooch.os_cache("napari-activeedge")) / "samples"
    base = os.environ.get("ACTIVEEDGE_SAMPLE_URL", BASE_URL).rstrip("/")
    downloader = pooch.HTTPDownloader(timeout=20)
    paths = {}
    for volume, (name, checksum) in FILES.items():
        try:
            found = pooch.retrieve(f"{base}/{name}", checksum, name, folder, downloader=downloader)
        except (requests.ConnectionError, requests.Timeout) as error:
            raise ActiveEdgeError(
                "Cannot download the FIB-SEM sample: this computer seems to be offline. Connect "
                "and try again, or open a synthetic sample, which needs no download."
            ) from error
        except OSError as error:
            raise ActiveEdgeError(f"Cannot download {name} into {folder}: {error}.") from error
        except ValueError as error:
            raise ActiveEdgeError(
                f"The download of {name} does not match its checksum and was discarded. Try again."
            ) from error
        paths[volume] = Path(found)
    return paths
