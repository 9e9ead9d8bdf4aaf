"""The container behind every stored file: a JSON header, alone or in a zip with .npy arrays."""

import json
import zipfile
from collections.abc import Callable, Mapping
from typing import IO, Any, TypeVar

import attrs
import numpy as np

from smoothing_framework.errors import CheckpointError
from smoothing_framework.support.files import PathLike, atomic_write

T = TypeVar("T")
Header = dict[str, Any]
Arrays = Mapping[str, Any]


@attrs.frozen
class Format:
    """One kind of stored file. No file holds code or a pickle."""

    kind: str
    number: int
    """What is written, and the newest that is read."""
    noun: str
    """How messages refer to such a file."""

    def write(self, path: PathLike, header: Header, arrays: Arrays | None = None) -> None:
        """Replace `path` atomically: by a zip if there are `arrays`, and else by plain JSON."""
        header = {"kind": self.kind, "format": self.number} | header
        with atomic_write(path) as file:
            if arrays is None:
                file.write(json.dumps(header).encode() + b"\n")
            else:
                _write_zip(file, header, arrays)

    def read(self, path: PathLike, build: Callable[[Header, Arrays], T]) -> T:
        """What `build` makes of a file in either form. If it raises, the file counts as damaged."""
        with open(path, "rb") as file:
            try:
                zipped = file.peek().startswith(b"PK")
                header, arrays = _read_zip(file) if zipped else (json.load(file), {})
                if header["kind"] != self.kind:
                    raise ValueError(f"it holds a {header['kind']}")
                if header["format"] <= self.number:
                    return build(header, arrays)
            except Exception as fault:  # damage surfaces as any error of zip, JSON or NumPy
                raise CheckpointError(
                    f"{path} is truncated, damaged or not a {self.noun} ({fault})."
                ) from None
        raise CheckpointError.too_new(path, header["format"], self.number)


def array_to_json(value: Any) -> Header:
    """An array that a header can hold, to the last bit."""
    array = np.asarray(value)
    return {"dtype": array.dtype.name, "shape": array.shape, "values": array.ravel().tolist()}


def array_from_json(stored: Header) -> Any:
    """The inverse of `array_to_json`."""
    return np.array(stored["values"], stored["dtype"]).reshape(stored["shape"])


def generator_state(stored: Any) -> Header:
    """The state of a bit generator, once NumPy has accepted it."""
    np.random.PCG64().state = stored
    return dict(stored)


def _write_zip(file: IO[bytes], header: Header, arrays: Arrays) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("header.json", json.dumps(header, indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _read_zip(file: IO[bytes]) -> tuple[Header, Arrays]:
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        if archive.testzip() is not None:
            raise ValueError("a checksum is wrong")
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as member:
                    array = np.lib.format.read_array(member, allow_pickle=False)
                arrays[name.removesuffix(".npy")] = array
        return json.loads(archive.read("header.json")), arrays
