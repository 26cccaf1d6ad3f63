"""IDL save files, laid out as SciPy's reader expects them."""

import numpy as np

_FLOAT, _STRING, _STRUCTURE = 4, 7, 8


def _words(*values):
    return np.array(values, ">i4").tobytes()


def _text(text):
    return _words(len(text)) + text.encode().ljust(-(-len(text) // 4) * 4, b"\0")


def _sizes(*shape):
    count = np.prod(shape)
    return _words(8, 4, 4 * count, count, len(shape), 0, 0, 8, *(*shape[::-1], *[1] * 8)[:8])


def _value(value):
    if isinstance(value, str):
        return _words(len(value)) + _text(value)
    return np.array(value, ">f4").tobytes()


def _structures(rows):
    described = _words(_STRUCTURE, 52) + _sizes(len(rows)) + _words(9, 0, 0, len(rows[0]), 0)
    for value in rows[0].values():
        described += _words(0, _STRING if isinstance(value, str) else _FLOAT, 2 * np.ndim(value))
    described += b"".join(_text(tag.upper()) for tag in rows[0])
    described += b"".join(_sizes(*np.shape(v)) for v in rows[0].values() if np.ndim(v))
    return described + _words(7) + b"".join(_value(v) for row in rows for v in row.values())


def idl_save(**variables):
    """A record for each float array, or list of dicts (structures), and an END_MARKER."""
    out = b"SR\x00\x04"
    for name, value in variables.items():
        body = _text(name.upper())
        if isinstance(value, list):
            body += _structures(value)
        else:
            body += _words(_FLOAT, 20) + _sizes(*value.shape) + _words(7) + _value(value)
        out += _words(2, len(out) + 16 + len(body), 0, 0) + body
    return out + _words(6, 0, 0, 0)
