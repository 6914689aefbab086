"""Solutions as NumPy archives, with nothing pickled."""

import math
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np

from dpdlp.errors import InputError
from dpdlp.files.atomic import atomic_file
from dpdlp.files.folder import locate
from dpdlp.files.remote import file_system, is_url, reason
from dpdlp.io.solution.fields import HISTORY_FIELDS, SCALARS, STORED_AXES
from dpdlp.io.solution.names import NAMED_AXES, NAMES_FIELD, reference
from dpdlp.io.solution.vectors import ArrayVectors
from dpdlp.problem.names import Names

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, SyntaxError)
_NAME_MEMBERS = [
    f"{axis}_names_{part}" for axis in NAMED_AXES for part in ("text", "offsets", "store")
]


def write_npz(
    path: str,
    vectors: Mapping[str, Any],
    attributes: Mapping[str, Any],
    names: Mapping[str, Sequence[str]],
) -> None:
    """Scalars become arrays of no dimensions, and the history a structured array."""
    records = list(zip(*attributes["history"].values(), strict=True))
    history = np.array(records, dtype=list(HISTORY_FIELDS.items()))
    members = {**vectors, **attributes, "history": history}
    for axis, own in names.items():
        if (store := reference(own)) is None:
            packed = Names.pack(own)
            members |= {f"{axis}_names_text": packed.text, f"{axis}_names_offsets": packed.offsets}
        elif store:
            members[f"{axis}_names_store"] = np.array([len(own), *store])
    with atomic_file(path) as file:
        np.savez(file, **members)


def read_npz(path: str, *, with_vectors: bool = True) -> ArrayVectors:
    """The vectors and attributes that the archive has. Other members are not read."""
    wanted = {*SCALARS, *(["history", *STORED_AXES, *_NAME_MEMBERS] if with_vectors else [])}
    try:
        with _open(path) as file, zipfile.ZipFile(file) as archive:
            members = {name.removesuffix(".npy"): name for name in archive.namelist()}
            if not members.keys() & {"status", *STORED_AXES}:
                raise InputError(
                    f"{path} holds no x, y or ray; save one with numpy.savez(path, x=x, y=y)"
                )
            arrays = {}
            for name in members.keys() & wanted:
                with archive.open(members[name]) as member:
                    arrays[name] = _read_array(member, f"{name} in {path}")
            names = _names_in(arrays)
    except (InputError, MemoryError):
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, cut off or not a NumPy archive: {error}") from None
    except Exception as error:  # each remote file system has exceptions of its own
        raise InputError(f"cannot read {path}: {reason(error)}") from None
    attributes = {name: arrays[name].tolist() for name in arrays.keys() & SCALARS.keys()}
    if names:
        attributes[NAMES_FIELD] = names
    if "history" in arrays:
        history = arrays["history"]
        attributes["history"] = {name: history[name].tolist() for name in history.dtype.names or ()}
    vectors = {name: arrays[name] for name in arrays.keys() & STORED_AXES.keys()}
    for name, vector in vectors.items():
        if vector.ndim != 1 or vector.dtype.kind not in "biuf":
            raise InputError(
                f"{name} in {path} must be a vector of numbers, "
                f"not {vector.dtype} of shape {vector.shape}"
            )
    return ArrayVectors({n: np.asarray(v, np.float64) for n, v in vectors.items()}, attributes)


def _names_in(arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    names: dict[str, Any] = {}
    for axis in NAMED_AXES:
        text, offsets, store = (arrays.get(m) for m in _NAME_MEMBERS if m.startswith(axis))
        if store is not None:
            length, *place = store.tolist()
            names[axis] = {"length": length, "store": place}
        elif text is not None and offsets is not None:
            if text.dtype != np.uint8 or offsets.dtype != np.int64 or offsets[-1] != len(text):
                raise ValueError(f"its {axis} names are malformed")
            names[axis] = Names(text, offsets)
    return names


def _open(path: str) -> IO[bytes]:
    if is_url(location := locate(path)):
        system, inner = file_system(location)
        system.invalidate_cache()
        return system.open(inner, "rb")
    return open(location, "rb")


def _read_array(member: IO[bytes], label: str) -> np.ndarray:
    """Unlike `numpy.load`, this allocates what the file holds, not what its header claims."""
    if np.lib.format.read_magic(member) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(member)
    if dtype.hasobject:
        raise InputError(f"{label} holds pickled objects, which dpdlp does not load")
    size, content = math.prod(shape) * dtype.itemsize, bytearray()
    while len(content) <= size and (piece := member.read(1 << 20)):
        content += piece
    if len(content) != size:
        raise InputError(f"{label} is damaged: its data does not have the shape {shape}")
    return np.frombuffer(content, dtype).reshape(shape)
