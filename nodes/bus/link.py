"""The private format between the hub and the observers' processes: msgpack, with arrays as bytes.

An envelope holds parcels. A parcel is the addresses of some observer batches, an encoded message, and for a
boundary its origin, so the hub can pass it on without reading it.
"""

from __future__ import annotations

import struct
from dataclasses import fields
from operator import attrgetter
from typing import Any, TypeAlias

import msgpack
import numpy as np

from ...graphs.arrays import Indices
from ..core.messages import (
    Boundary,
    CommonEstimate,
    CommonInformation,
    Estimates,
    Frame,
    FusedEstimate,
    Hello,
    Message,
    PseudoMeasurement,
    Roster,
    Welcome,
)

VERSION = 1
FORECASTS = -3
"""The address of a batch's state, which the hub passes to the forecaster."""
FORECASTER_MARK = b"f"
"""The start of that process's identity. Its messages are not envelopes."""
Parcel: TypeAlias = "tuple[tuple[int, ...], bytes, int | None]"

_KINDS = (
    Hello,
    Welcome,
    Frame,
    Roster,
    Boundary,
    PseudoMeasurement,
    Estimates,
    FusedEstimate,
    CommonInformation,
    CommonEstimate,
)
_FIELDS = {
    kind: (code, attrgetter(*(field.name for field in fields(kind)))) for code, kind in enumerate(_KINDS)
}
_HELD = [field.name for field in fields(Frame)].index("held")
_BARE = (Boundary, Estimates)  # the commonest: their mean and std go as bare bytes, which is quicker
_TYPES = (np.dtype("<f8"), np.dtype("<i8"), np.dtype("?"))
_CODES = {"f": 0, "i": 1, "b": 2}
_SHAPED = 8  # added to the code of an array of several dimensions, whose shape then comes first
_SHAPE = struct.Struct("<4q")


class LinkError(ValueError):
    """Bytes that are not a message of this release."""


def encode(message: Message) -> bytes:
    code, read = _FIELDS[type(message)]
    values: list[Any] = [code, *read(message)]
    if type(message) in _BARE and values[4] is not None:
        values[4], values[5] = values[4].tobytes(), values[5].tobytes()
    return pack(values)


def encode_part(frame: Frame, channels: Indices) -> bytes:
    """With the held values of only these channels. The others are NaN when it is decoded."""
    code, read = _FIELDS[Frame]
    values = [code, *read(frame)]
    values[1 + _HELD] = len(frame.held), channels, frame.held.take(channels)
    return pack(values)


def decode(payload: bytes) -> Message:
    try:
        code, *values = unpack(payload)
        if _KINDS[code] in _BARE and values[3] is not None:
            values[3], values[4] = np.frombuffer(values[3]), np.frombuffer(values[4])
        elif _KINDS[code] is Frame and type(values[_HELD]) is tuple:
            size, channels, held = values[_HELD]
            values[_HELD] = np.full(size, np.nan)
            values[_HELD][channels] = held
        message: Message = _KINDS[code](*values)
    except (ValueError, TypeError, LookupError, struct.error) as error:
        raise LinkError(str(error)) from None
    return message


def parcel(addresses: tuple[int, ...], message: Message, payload: bytes | None = None) -> Parcel:
    return addresses, payload or encode(message), message.origin if type(message) is Boundary else None


def seal(parcels: list[Parcel]) -> bytes:
    return _PACKER.pack((VERSION, parcels))


def unseal(envelope: bytes) -> tuple[Parcel, ...]:
    try:
        version, parcels = msgpack.unpackb(envelope, use_list=False)
    except (ValueError, TypeError) as error:
        raise LinkError(str(error)) from None
    if version != VERSION:
        raise LinkError(f"version {version!r} is not {VERSION}")
    return parcels


def pack(value: Any) -> bytes:
    return _PACKER.pack(value)


def unpack(payload: bytes) -> Any:
    """Lists come back as tuples, and arrays are read-only."""
    return msgpack.unpackb(payload, ext_hook=_to_array, use_list=False)


def _from_array(array: np.ndarray) -> msgpack.ExtType:
    code = _CODES[array.dtype.kind]
    data = array.astype(_TYPES[code], copy=False).tobytes()
    if array.ndim == 1:
        return msgpack.ExtType(code, data)
    return msgpack.ExtType(code + _SHAPED, _SHAPE.pack(array.ndim, *(*array.shape, 0, 0)[:3]) + data)


def _to_array(code: int, data: bytes) -> np.ndarray:
    if code < _SHAPED:
        return np.frombuffer(data, _TYPES[code])
    dimensions, *shape = _SHAPE.unpack_from(data)
    return np.frombuffer(data, _TYPES[code - _SHAPED], offset=_SHAPE.size).reshape(shape[:dimensions])


_PACKER = msgpack.Packer(default=_from_array)  # making one for each message would cost more than its work
