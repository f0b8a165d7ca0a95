"""A script that copies the HDF5 file on its input to its output, as JSON and then one .npy array after another.

It runs in a process of its own, because the HDF5 library can loop for ever or crash on a damaged file.
"""

import contextlib
import io
import json
import math
import sys
from typing import Any

import numpy as np

_ATTRIBUTES = ("model_config", "weight_names", "name")
_MAX_OBJECTS, _MAX_SECONDS, _MAX_MEMORY = 100_000, 15, 700 << 20


def _text(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return [_text(entry) for entry in value.tolist()]
    return value.decode() if isinstance(value, bytes) else str(value)


def _contents(content: bytes, most_numbers: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The attributes of each group and the entries of each array. Nothing is fetched from another file."""
    import h5py

    groups: dict[str, Any] = {}
    arrays: dict[str, Any] = {}
    pending = [("", h5py.File(io.BytesIO(content), "r"))]
    while pending:
        path, entry = pending.pop()
        if len(groups) + len(arrays) + len(pending) > _MAX_OBJECTS or path.count("/") > 50:
            raise ValueError(f"it has more than {_MAX_OBJECTS:,} parts, or they nest too deeply")
        if isinstance(entry, h5py.Group):
            groups[path] = {name: _text(entry.attrs[name]) for name in _ATTRIBUTES if name in entry.attrs}
            for name in entry if path else set(entry) & {"model_weights", "layers"}:
                if not isinstance(entry.get(name, getlink=True), h5py.HardLink):
                    raise ValueError(f"{path}/{name} is only a link")
                pending.append((f"{path}/{name}", entry[name]))
        elif entry.is_virtual or entry.external:
            raise ValueError(f"{path} lies in another file")
        elif entry.dtype.kind not in "fiu" or entry.dtype.itemsize > 8:
            raise ValueError(f"{path} does not hold real numbers")
        elif (most_numbers := most_numbers - math.prod(entry.shape)) < 0:
            raise ValueError("its arrays are above the limit on weights")
        else:
            arrays[path] = np.asarray(entry[()])
    return groups, arrays


def _main() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # Windows has no such limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (_MAX_SECONDS, _MAX_SECONDS))
        resource.setrlimit(resource.RLIMIT_DATA, (_MAX_MEMORY, _MAX_MEMORY))
    try:
        groups, arrays = _contents(sys.stdin.buffer.read(), int(sys.argv[1]))
        index = {"groups": groups, "arrays": list(arrays)}
        if len(line := json.dumps(index)) > int(sys.argv[2]):
            raise ValueError("its description of the model is above the limit")
    except Exception as error:  # h5py raises many types on damaged files
        line, arrays = json.dumps({"error": str(error)[:200] or type(error).__name__}), {}
    output = io.BytesIO()
    output.write(line.encode() + b"\n")
    for values in arrays.values():
        np.save(output, values, allow_pickle=False)
    sys.stdout.buffer.write(output.getbuffer())


if __name__ == "__main__":
    _main()
