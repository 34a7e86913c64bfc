"""Read-only columns of numbers and of ids: the stuff that instances are made of."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from tollkit.core.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Ids: TypeAlias = NDArray[np.int64 | np.str_]
#: A column of a table: numbers, flags or text.
Column: TypeAlias = NDArray[np.generic]
Id: TypeAlias = int | str

V = TypeVar("V")

# Leading zeros mark a code, not a number; 18 digits always fit in 64 bits.
_WHOLE = re.compile(r"(0|-?[1-9]\d{0,17})(\.0*)?", re.ASCII)


class Frozen(Mapping[str, V]):
    """A mapping that cannot be changed and, unlike a mapping proxy, can be pickled."""

    def __init__(self, items: Mapping[str, V] | None = None) -> None:
        self._items = dict(items or {})

    def __getitem__(self, key: str) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def read_only(values: ArrayLike, dtype: DTypeLike | None = None) -> NDArray[Any]:
    """A copy that cannot be written to."""
    array = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array


def set_fields(target: object, **fields: object) -> None:
    """Fill a frozen dataclass from its own constructor."""
    vars(target).update(fields)


def copy_with(source: V, stale: Iterable[str] = (), **fields: object) -> V:
    """An unchecked copy of a frozen dataclass with other `fields`, and no `stale` cached values."""
    copy = object.__new__(type(source))
    kept = {name: value for name, value in vars(source).items() if name not in stale}
    set_fields(copy, **kept | fields)
    return copy


def construct(kind: Callable[..., V], arguments: Mapping[str, object]) -> V:
    """Call a constructor with `arguments` that it checks itself, as `replace` methods do."""
    return kind(**arguments)


def column(name: str, values: ArrayLike, size: int) -> Floats:
    """`values` as `size` floats; a single number stands for all of them."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    if array.ndim and array.shape != (size,):
        raise InputError(f"{name} needs one value or {size}, not {array.size}")
    return read_only(np.broadcast_to(array, (size,)))


def table_of(names: Iterable[str], rows: Iterable[Iterable[object]]) -> dict[str, Column]:
    """`rows`, of which there is at least one, as named columns."""
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


def as_id(value: object) -> Id:
    """An id in its one spelling: 7, 7.0 and "7" are the same id."""
    if isinstance(value, int | np.integer):
        return int(value)
    text = str(value).strip()
    match = _WHOLE.fullmatch(text)
    return int(match[1]) if match else text


def id_column(name: str, values: Iterable[object]) -> Ids:
    """Ids as integers if they all are, and otherwise as strings."""
    array = np.asarray(values if isinstance(values, np.ndarray) else list(values))
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat list of ids")
    if array.dtype.kind in "iu" or not array.size:
        return read_only(array, np.int64)
    given = array.tolist()
    spelling = {value: as_id(value) for value in set(given)}
    if any(value in ("", "nan", "None") for value in spelling.values()):
        raise InputError(f"{name} has an empty id")
    whole = all(isinstance(value, int) for value in spelling.values())
    return read_only([spelling[value] for value in given], np.int64 if whole else np.str_)


def join_ids(*columns: Ids) -> Ids:
    """Columns of ids end to end, as strings if any of them is."""
    text = any(ids.dtype.kind == "U" for ids in columns)
    return np.concatenate([ids.astype(np.str_) if text else ids for ids in columns])


def positions(known: Ids, wanted: Ids) -> Ints:
    """The position in `known` of each wanted id, or -1."""
    if not len(known):
        return np.full(len(wanted), -1)
    if known.dtype.kind != wanted.dtype.kind:
        known, wanted = known.astype(np.str_), wanted.astype(np.str_)
    order = np.argsort(known, kind="stable")
    found = order[np.minimum(np.searchsorted(known, wanted, sorter=order), len(known) - 1)]
    return np.where(known[found] == wanted, found, -1)


def repeats(keys: Column) -> Mask:
    """Marks each row whose key came earlier."""
    repeated = np.ones(len(keys), dtype=bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    return repeated
