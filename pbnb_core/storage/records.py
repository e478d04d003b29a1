"""Checksummed records of JSON and arrays: the bytes of a checkpoint. See docs/compatibility.md."""

import json
import math
import struct
import zlib
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array

_FRAME = struct.Struct("<QI")  # the payload's length and CRC-32
_CHECK = struct.Struct("<I")  # the frame's own CRC-32, which tells a damaged length from a torn end
_DTYPES = ("<f8", "<i8", "<i4", "|i1", "|b1")

Record = tuple[dict[str, Any], dict[str, Array]]


def pack(fields: dict[str, Any], arrays: dict[str, Array]) -> bytes:
    arrays = {name: array.astype(array.dtype.newbyteorder("<"), copy=False) for name, array in arrays.items()}
    layout = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    head = json.dumps([fields, layout], separators=(",", ":")).encode()
    payload = b"".join([head, b"\n", *(array.tobytes() for array in arrays.values())])
    frame = _FRAME.pack(len(payload), zlib.crc32(payload))
    return frame + _CHECK.pack(zlib.crc32(frame)) + payload


def _unpack_payload(payload: bytes) -> Record:
    offset = payload.index(b"\n") + 1
    fields, layout = json.loads(payload[:offset])
    arrays = {}
    for name, dtype, shape in layout:
        if dtype not in _DTYPES:
            raise ValueError(f"unknown array type {dtype!r}")
        arrays[name] = np.frombuffer(payload, dtype, math.prod(shape), offset).reshape(shape)
        offset += arrays[name].nbytes
    return fields, arrays


def unpack(data: bytes, offset: int = 0) -> tuple[list[Record], int, str | None]:
    """The whole records from `offset` on, where they end, and the damage there, if any.

    A last record that was never finished is no damage: the data end inside it, or turn to zeros there,
    as they do where a power cut came between a file's growing and its being written.
    """
    records: list[Record] = []
    while (end := offset + _FRAME.size + _CHECK.size) <= len(data):
        frame = data[offset : offset + _FRAME.size]
        is_whole = _CHECK.unpack_from(data, offset + _FRAME.size)[0] == zlib.crc32(frame)
        if is_whole:
            length, checksum = _FRAME.unpack(frame)
            payload, end = data[end : end + length], end + length
            is_whole = len(payload) == length and zlib.crc32(payload) == checksum
        if not is_whole:
            is_torn = len(data.rstrip(b"\0")) < end
            return records, offset, None if is_torn else f"wrong checksum in the record at byte {offset}"
        try:
            records.append(_unpack_payload(payload))
        except (ValueError, TypeError, OverflowError) as error:
            return records, offset, f"{error} in the record at byte {offset}"
        offset = end
    return records, offset, None
