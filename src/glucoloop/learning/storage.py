"""A model folder: JSON beside NumPy arrays, so that opening one runs nobody's code."""

import hashlib
import io
import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

import glucoloop
from glucoloop.data.files import replacing
from glucoloop.errors import InputError, PluginError

FORMAT_VERSION = 2  # 2 adds the draws to "trained_on"
MAX_BYTES = 4 * 2**30
_MANIFEST, _ARRAYS = "model.json", "arrays.npz"


def refuse_occupied(folder: Path, *, overwrite: bool) -> None:
    """Stop, before any work is done, if saving into `folder` would replace something."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder for the model")
    if not overwrite and any((folder / name).exists() for name in (_MANIFEST, _ARRAYS)):
        raise InputError(f"{folder} holds a model already; choose another or pass overwrite=True")


def write_folder(folder: Path, content: dict[str, Any]) -> None:
    """Store numbers, text, bytes and arrays, in any nesting of lists, tuples and dicts."""
    arrays: dict[str, Any] = {}
    encoded = _encode(content, arrays, "model")
    packed = io.BytesIO()
    np.savez_compressed(packed, **arrays)
    manifest = {
        "format_version": FORMAT_VERSION,
        "glucoloop_version": glucoloop.__version__,
        "sha256": _digest(encoded, packed.getvalue()),
        "content": encoded,
    }
    with replacing(folder / _MANIFEST) as text, replacing(folder / _ARRAYS) as binary:
        text.write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")
        binary.write_bytes(packed.getvalue())


def read_folder(folder: Path) -> dict[str, Any]:
    if not any((folder / name).is_file() for name in (_MANIFEST, _ARRAYS)):
        raise InputError(f"{folder} is no model folder; make one with 'glucoloop train'")
    try:
        manifest = json.loads(_read(folder / _MANIFEST))
        if (version := manifest["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{folder} has model format {version}; upgrade glucoloop to read it")
        packed = _read(folder / _ARRAYS)
        if manifest["sha256"] != _digest(manifest["content"], packed):
            raise ValueError("its files have changed since they were saved")
        with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
            if sum(each.file_size for each in arrays.zip.infolist()) > MAX_BYTES:
                raise ValueError("its arrays unpack to more than 4 GB")
            return dict(_decode(manifest["content"], arrays))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError, zipfile.BadZipFile) as error:
        raise damaged(folder, error) from error


def damaged(folder: Path, error: Exception) -> InputError:
    cause = f"it lacks {error}" if isinstance(error, KeyError) else error
    return InputError(f"the model in {folder} is damaged ({cause}); copy or train it again")


def _read(path: Path) -> bytes:
    if not path.is_file():
        raise KeyError(path.name)
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path.name} is larger than 4 GB")
    return path.read_bytes()


def _digest(encoded: Any, packed: bytes) -> str:
    return hashlib.sha256(json.dumps(encoded).encode() + packed).hexdigest()


def _encode(value: Any, arrays: dict[str, Any], where: str) -> Any:
    """What JSON lacks becomes a one-entry dict, whose key starts with $."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, bytes):
        return {"$bytes": _encode(np.frombuffer(value, np.uint8), arrays, where)}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays[name := f"array_{len(arrays)}"] = value
        return {"$array": name}
    if isinstance(value, list | tuple):
        items = [_encode(each, arrays, where) for each in value]
        return items if isinstance(value, list) else {"$tuple": items}
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _encode(each, arrays, key) for key, each in value.items()}
        return {"$dict": _encode([list(pair) for pair in value.items()], arrays, where)}
    raise PluginError(
        f"cannot save {where!r}, a {type(value).__name__}: give the class the methods state() and "
        "restore(state), and let the state hold only numbers, text, bytes, arrays, lists and dicts"
    )


def _decode(value: Any, arrays: Any) -> Any:
    match value:
        case {"$float": text}:
            return float(text)
        case {"$array": name}:
            return arrays[name]
        case {"$bytes": array}:
            return np.asarray(_decode(array, arrays)).tobytes()
        case {"$tuple": items}:
            return tuple(_decode(items, arrays))
        case {"$dict": pairs}:
            return dict(_decode(pairs, arrays))
        case dict():
            return {key: _decode(each, arrays) for key, each in value.items()}
        case list():
            return [_decode(each, arrays) for each in value]
    return value
