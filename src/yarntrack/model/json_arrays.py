"""How the model's arrays are written in JSON."""

from __future__ import annotations

import base64
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from yarntrack.yarns import Floats


def _encode(array: Floats) -> dict[str, Any]:
    """Bulky single-precision arrays are packed; the others stay readable. Both are exact."""
    if array.dtype == np.float32:
        packed = base64.b64encode(array.astype("<f4").tobytes()).decode("ascii")
        return {"shape": list(array.shape), "float32": packed}
    return {"shape": list(array.shape), "values": array.ravel().tolist()}


def _decode(stored: Any) -> Floats:
    array: Floats
    try:
        if "float32" in stored:
            array = np.frombuffer(base64.b64decode(stored["float32"]), "<f4").astype(np.float32)
        else:
            array = np.array(stored["values"], np.float64)
        array = array.reshape(stored["shape"])
    except (KeyError, TypeError) as error:
        raise ValueError("not an array") from error
    if not np.isfinite(array).all():
        raise ValueError("not finite")
    return array


Array = Annotated[Floats, PlainValidator(_decode), PlainSerializer(_encode)]
