"""The finished S-matrices of a running sweep, kept so that a killed one can go on."""

import json
import os
import time
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from fenics_agf.io.atomic import writing
from fenics_agf.io.store import with_measurements
from fenics_agf.results.channels import Channel
from fenics_agf.results.smatrix import SMatrix

_SYNC_SECONDS = 2.0

type Finished = dict[int, tuple[SMatrix, float]]


class Journal:
    """A file with a line for each frequency. A checksum exposes a line that was cut short."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._synced = time.monotonic()

    def read(self) -> Finished:
        """The S-matrices and their estimated errors, by the frequency's position in the case."""
        if not self.path.exists():
            return {}
        with open(self.path, "rb") as stream:
            return dict(filter(None, map(_decode, stream)))

    def append(self, index: int, S: SMatrix, error: float) -> None:
        """Keep one S-matrix."""
        with writing(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
        with writing(self.path), open(self.path, "ab") as stream:
            # The newline comes first, so that it ends any line that a kill left open.
            stream.write(b"\n" + _encode(index, S, error))
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                stream.flush()
                os.fsync(stream.fileno())
                self._synced = time.monotonic()


def _encode(index: int, S: SMatrix, error: float) -> bytes:
    record = {
        "index": int(index),
        "omega": S.omega,
        "error": float(error),
        "boundary_error": S.boundary_error,
        "leads": S.leads,
        "channels": S.channels,
        "sent": S.sent,
        "matrix": _reals(S.matrix),
        "wavenumber": _reals(S.wavenumber),
        "inward": None if S.inward is None else _reals(S.inward),
        "exteriors": S.exteriors,
        "radiated": S.radiated.tolist(),
        "angles": None if S.angles is None else S.angles.ravel().tolist(),
        "planes": list(S.planes.values()),
        "balance": S.balance and S.balance.flat().tolist(),
    }
    text = json.dumps(record).encode()
    return _checksum(text) + b" " + text


def _decode(line: bytes) -> tuple[int, tuple[SMatrix, float]] | None:
    checksum, _, text = line.strip().partition(b" ")
    if not text or checksum != _checksum(text):
        return None
    record = json.loads(text)
    channels = tuple(Channel(*pair) for pair in record["channels"])
    matrix, k = _complex(record["matrix"]), _complex(record["wavenumber"])
    sent = None if record["sent"] is None else tuple(Channel(*pair) for pair in record["sent"])
    matrix = matrix.reshape(len(k), len(channels if sent is None else sent))
    leads, boundary_error = tuple(record["leads"]), record["boundary_error"]
    S = SMatrix(record["omega"], matrix, leads, channels, k, boundary_error, sent=sent)
    if exteriors := tuple(record["exteriors"]):
        S = replace(S, exteriors=exteriors, radiated=np.array(record["radiated"], float))
    if record["angles"] is not None:
        S = replace(S, angles=np.reshape(record["angles"], (-1, 2)))
    balance = None if record["balance"] is None else np.array(record["balance"], float)
    inward = None if record["inward"] is None else _complex(record["inward"])
    S = with_measurements(S, record["planes"], balance, inward)
    return record["index"], (S, record["error"])


def _checksum(text: bytes) -> bytes:
    return b"%08x" % zlib.crc32(text)


def _complex(reals: list[float]) -> np.ndarray:
    return np.array(reals, float).view(complex)


def _reals(values: np.ndarray) -> list[float]:
    return np.array(values, dtype=complex).ravel().view(float).tolist()
