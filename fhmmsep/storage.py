"""Model files: a NumPy .npz of plain arrays and one JSON header. See docs/model-format.md."""

import io
import json
import math
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fhmmsep.errors import InputError
from fhmmsep.parameters import Array, Chain, FrontEnd, Model

FORMAT = "fhmmsep model"
VERSION = 1
MAX_BYTES = 2**29  # unpacked; real models take under a hundredth of this
MAX_ARRAYS = 10_000
KINDS = ("audio", "power", "frames")
# What zipfile, NumPy and json raise for bytes that they cannot make sense of, and what a header
# of the wrong shape raises as it is taken apart.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


@dataclass(frozen=True)
class Saved:
    model: Model
    settings: dict[str, Any]  # the estimator's arguments
    results: dict[str, Any]  # its fitted attributes that are not parameters
    front_end: FrontEnd | None


def write(path: str | os.PathLike[str], saved: Saved) -> None:
    model, front_end = saved.model, saved.front_end
    header = {
        "format": FORMAT,
        "version": VERSION,
        "n_chains": len(model.chains),
        "settings": saved.settings,
        "results": saved.results,
        "front_end": front_end
        and {"kind": front_end.kind, "names": front_end.names, "settings": front_end.settings},
    }
    text = json.dumps(header, default=lambda value: value.tolist())
    arrays: dict[str, Any] = {"header": np.frombuffer(text.encode(), dtype=np.uint8)}
    arrays |= {"background": model.background, "noise": model.noise}
    arrays |= _prefixed("extras.", model.extras)
    for m, chain in enumerate(model.chains):
        own = {"weights": chain.weights, "startprob": chain.startprob, "transmat": chain.transmat}
        arrays |= _prefixed(f"chain{m}.", own | _prefixed("extras.", chain.extras))
    arrays |= _prefixed("front_end.", front_end.arrays if front_end else {})

    path = Path(path).resolve()
    draft = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with draft.open("xb") as file:
            np.savez_compressed(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Saved:
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot open the model {path}: {error.strerror}") from None
    with file, blamed_on(path), zipfile.ZipFile(file) as archive:
        arrays = _arrays(archive)
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT or not header["version"] >= 1:
            raise ValueError("its header is of another format")
        if header["version"] <= VERSION:
            return _saved(header, arrays)
    raise InputError(
        f"{path} has model format {header['version']}, and this fhmmsep reads up to {VERSION}: "
        "upgrade to a newer version"
    )


@contextmanager
def blamed_on(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{path} is damaged or not an fhmmsep model ({' '.join(cause.split())[:200]}): "
            "use the model.npz that a fit wrote, or fit again"
        ) from None


def _arrays(archive: zipfile.ZipFile) -> dict[str, np.ndarray]:
    """Not np.load, which sets aside whatever memory an array's header claims."""
    members = archive.infolist()
    if len(members) > MAX_ARRAYS or sum(member.file_size for member in members) > MAX_BYTES:
        raise ValueError(f"it holds over {MAX_BYTES >> 20} MiB or {MAX_ARRAYS} arrays")
    arrays = {}
    for member in members:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{member.filename} is packed in an unknown way")
        with archive.open(member) as file:
            content = file.read(member.file_size)  # checks the CRC before anything is parsed
        arrays[member.filename.removesuffix(".npy")] = _array(content)
    return arrays


def _array(content: bytes) -> np.ndarray:
    stream = io.BytesIO(content)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array has an unknown layout")
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    if (
        dtype.kind not in "biuf"
        or math.prod(shape) * dtype.itemsize != len(content) - stream.tell()
    ):
        raise ValueError("an array does not hold the numbers that it claims")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _saved(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Saved:
    def numbers(prefix: str) -> dict[str, Array]:
        return {k: np.asarray(v, float, order="C") for k, v in _within(prefix, arrays).items()}

    chains = []
    for m in range(header["n_chains"]):
        own = numbers(f"chain{m}.")
        chains.append(
            Chain(own["weights"], own["startprob"], own["transmat"], _within("extras.", own))
        )
    top = numbers("")
    model = Model(tuple(chains), top["background"], top["noise"], numbers("extras."))
    front_end = None
    if (front := header["front_end"]) is not None:
        names = tuple(front["names"])
        if front["kind"] not in KINDS or not all(isinstance(name, str) for name in names):
            raise ValueError("its kind or its sources' names are wrong")
        if len(set(names)) != len(names) or len(names) != len(chains):
            raise ValueError("it does not name each source once")
        front_end = FrontEnd(
            front["kind"], names, dict(front["settings"]), _within("front_end.", arrays)
        )
    settings = {key: _tupled(value) for key, value in header["settings"].items()}
    return Saved(model, settings, _results(header["results"]), front_end)


def _results(stored: dict[str, Any]) -> dict[str, Any]:
    """Give each value back its type, which also checks it."""
    kinds: dict[str, Any] = {
        "fic_": float,
        "converged_": bool,
        "history_": lambda steps: [{"iteration": int(s["iteration"]), **_step(s)} for s in steps],
        "feature_names_in_": lambda names: np.array([str(name) for name in names], dtype=object),
    }
    return {name: kinds[name](value) for name, value in stored.items()}


def _step(stored: dict[str, Any]) -> dict[str, Any]:
    return {
        "move": str(stored["move"]),
        "n_states": tuple(map(int, stored["n_states"])),
        **{key: float(stored[key]) for key in ("fic", "bound", "log_likelihood")},
        "rejected": tuple(map(_step, stored["rejected"])),
    }


def _tupled(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {prefix + name: array for name, array in arrays.items()}


def _within(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
