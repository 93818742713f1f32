"""The finished parts of a running search or pulse, kept so that a killed one can go on."""

import zipfile
from collections.abc import Iterator, MutableMapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from fenics_agf.io.atomic import atomic


class Checkpoint(MutableMapping[str, dict[str, np.ndarray]]):
    """Named sets of arrays, as files in a folder. One that cannot be read counts as absent."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __getitem__(self, key: str) -> dict[str, np.ndarray]:
        try:
            with open(self._file(key), "rb") as stream, np.lib.npyio.NpzFile(stream) as archive:
                return dict(archive)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            raise KeyError(key) from None

    def __setitem__(self, key: str, arrays: dict[str, np.ndarray]) -> None:
        with atomic(self._file(key), "wb") as stream:
            np.savez(stream, **cast(Any, arrays))

    def __delitem__(self, key: str) -> None:
        self._file(key).unlink()

    def __iter__(self) -> Iterator[str]:
        return (path.stem for path in self.folder.glob("*.npz"))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _file(self, key: str) -> Path:
        return self.folder / f"{key}.npz"
