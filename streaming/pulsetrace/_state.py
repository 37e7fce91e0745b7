"""Saving and restoring estimator state, without pickle."""

import math
import re
import struct
import zlib
from collections import deque
from collections.abc import Iterable, Mapping
from functools import cache
from inspect import isfunction
from opcode import opmap
from typing import Any, ClassVar, TypeVar

import numpy as np
import orjson

from pulsetrace._errors import StateError

_HEADER_LENGTH = struct.Struct("<I")
_ARRAY_NODE = re.compile(rb'\["array",.*?\]\]')
_Record = TypeVar("_Record", bound=type)
_RECORDS: dict[str, type] = {}
_AS_THEY_ARE = frozenset({int, bool, str, type(None)})
_ABSENT = object()
_STORE_ATTR = opmap["STORE_ATTR"]

# What reading bytes that are not the expected state can raise.
MALFORMED = (struct.error, KeyError, IndexError, TypeError, ValueError)


def record(cls: _Record) -> _Record:
    """Lets state hold instances of this dataclass or named tuple. They are saved by its name."""
    _RECORDS[cls.__name__] = cls
    return cls


class Stateful:
    """Gives an estimator `save` and `restore`, which cover each attribute that its methods set.

    Attributes may be arrays, numbers, text, None, records, other `Stateful` objects made in
    `__init__`, and lists, tuples, deques and text-keyed dicts of those. `settings` and the names in
    `_constants` follow from the constructor's arguments and are left out.
    """

    _constants: ClassVar[tuple[str, ...]] = ()

    def save(self) -> bytes:
        """The state as bytes, for `restore` on an object built with the same arguments."""
        return pack(self)

    def restore(self, saved: bytes) -> None:
        """Go on from where `save` was called."""
        try:
            unpack(saved, self)
        except MALFORMED as error:
            name = type(self).__name__
            raise StateError(f"the saved state does not fit this {name}: {error}") from error

    def _export(self) -> dict[str, Any]:
        return attributes(self, ("settings", *self._constants))

    def _import(self, fields: dict[str, Any]) -> None:
        set_attributes(self, fields)


def attributes(holder: object, left_out: tuple[str, ...] = ()) -> dict[str, Any]:
    """What `vars` would give. That would slow every later use of the object in CPython 3.11."""
    cls: type = type(holder)
    names = _assigned_names(cls, left_out)
    return {name: it for name in names if (it := getattr(holder, name, _ABSENT)) is not _ABSENT}


def set_attributes(holder: object, fields: Mapping[str, Any]) -> None:
    for name, value in fields.items():
        setattr(holder, name, value)


@cache
def _assigned_names(cls: type, left_out: tuple[str, ...]) -> tuple[str, ...]:
    """The names that the class's methods assign to, on any object, from their bytecode."""
    members = {name: it for base in reversed(cls.__mro__) for name, it in vars(base).items()}
    methods = [it for base in cls.__mro__ for it in vars(base).values() if isfunction(it)]
    assigned = {
        code.co_names[argument]
        for code in (it.__code__ for it in methods)
        for operation, argument in zip(code.co_code[::2], code.co_code[1::2], strict=True)
        if operation == _STORE_ATTR
    }
    computed = {name for name, it in members.items() if hasattr(it, "__get__")}
    return tuple(sorted(assigned - computed - set(left_out)))


def pack(value: Any) -> bytes:
    """The length of a JSON tree, the tree, then the raw bytes of the arrays that it names."""
    buffers: list[bytes] = []
    header = orjson.dumps(_encode(value, buffers))
    return b"".join([_HEADER_LENGTH.pack(len(header)), header, *buffers])


def unpack(packed: bytes, into: Stateful | None = None) -> Any:
    """What `pack` was given. With no object to restore `into`, objects come back as dicts."""
    end = _HEADER_LENGTH.size + _HEADER_LENGTH.unpack_from(packed)[0]
    return _Decoder(packed, end, plain=into is None).decode(
        orjson.loads(packed[_HEADER_LENGTH.size : end]), into
    )


def array_layout(value: Any) -> int:
    """A checksum of the types and shapes of the arrays in `value`."""
    arrays = _ARRAY_NODE.findall(orjson.dumps(_encode(value, [])))
    return zlib.crc32(b"".join(arrays))


def _encode(value: Any, buffers: list[bytes]) -> Any:
    kind = type(value)
    if isinstance(value, np.ndarray):
        buffers.append(value.tobytes())
        return ["array", _described(value.dtype), value.shape]
    if isinstance(value, Stateful):
        return ["object", _encode_fields(value._export(), buffers)]
    if kind is list or kind is tuple:
        return [kind.__name__, _encode_items(value, buffers)]
    if isinstance(value, deque):
        return ["deque", _encode_items(value, buffers), value.maxlen]
    if _RECORDS.get(kind.__name__) is kind:
        fields = {key: getattr(value, key) for key in kind.__annotations__}
        return ["record", _encode_fields(fields, buffers), kind.__name__]
    if isinstance(value, dict):
        return ["dict", _encode_fields(value, buffers)]
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else ["float", repr(value)]
    if isinstance(value, bytes | bytearray):
        buffers.append(bytes(value))
        return [kind.__name__, len(value)]
    raise TypeError(f"state cannot hold a {type(value).__name__}")


def _encode_items(items: Iterable[Any], buffers: list[bytes]) -> list[Any]:
    # Most are plain values, which are not worth a call each. Only a finite number less itself is 0.
    return [
        it
        if (kind := type(it)) in _AS_THEY_ARE or (kind is float and it - it == 0)
        else _encode(it, buffers)
        for it in items
    ]


def _encode_fields(fields: dict[str, Any], buffers: list[bytes]) -> dict[str, Any]:
    return dict(zip(fields, _encode_items(fields.values(), buffers), strict=False))


@cache
def _described(dtype: np.dtype[Any]) -> orjson.Fragment:
    return orjson.Fragment(orjson.dumps(np.lib.format.dtype_to_descr(dtype)))


class _Decoder:
    def __init__(self, saved: bytes, offset: int, *, plain: bool) -> None:
        self._plain = plain
        self._saved = saved
        self._offset = offset

    def decode(self, node: Any, present: Any) -> Any:
        """The value of `node`; `present` is what the object holds there now."""
        if not isinstance(node, list):
            return node
        tag, body = node[:2]
        if tag == "float":
            return float(body)
        if tag == "bytes":
            return self._take(body)
        if tag == "bytearray":
            return bytearray(self._take(body))
        if tag == "array":
            dtype = np.lib.format.descr_to_dtype(body)
            raw = self._take(dtype.itemsize * math.prod(node[2]))
            return np.frombuffer(raw, dtype).reshape(node[2]).copy()
        if tag == "record":
            return _RECORDS[node[2]](**self._fields(body, {}))
        if tag == "object" and not self._plain:
            return self._restore(present, body)
        if tag in ("dict", "object"):
            return self._fields(body, present if isinstance(present, dict) else {})
        held = iter(present if isinstance(present, list | tuple) else ())
        items = [self.decode(item, next(held, None)) for item in body]
        return (
            deque(items, node[2]) if tag == "deque" else tuple(items) if tag == "tuple" else items
        )

    def _restore(self, target: Any, body: dict[str, Any]) -> Stateful:
        if not isinstance(target, Stateful):
            raise TypeError("it has a part that these settings leave out")
        fields = target._export()
        if fields.keys() != body.keys():
            raise TypeError(f"fields differ: {', '.join(sorted(fields.keys() ^ body.keys()))}")
        target._import(self._fields(body, fields))
        return target

    def _fields(self, body: dict[str, Any], present: dict[str, Any]) -> dict[str, Any]:
        return {key: self.decode(item, present.get(key)) for key, item in body.items()}

    def _take(self, size: int) -> bytes:
        start, self._offset = self._offset, self._offset + size
        if self._offset > len(self._saved):
            raise ValueError("it is cut short")
        return self._saved[start : self._offset]
