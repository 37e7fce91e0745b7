"""What the service asks a worker. Beds that are left out of an answer are whole in the store."""

from collections.abc import Callable, Collection
from typing import Any

from pulsetrace_service._beds.blocks import Block
from pulsetrace_service._beds.local.ward import Resident, Ward
from pulsetrace_service._beds.local.wire import Item


def _rows(ward: Ward) -> list[Item]:
    return [tuple(it.row(it.stored_seq)) for it in _current(ward, None)]


def _latest(
    ward: Ward, beds: Collection[str] | None, types: frozenset[str] | None
) -> dict[str, list[Item]]:
    return {
        it.host.bed: []
        if beds is None and it.state == "closed"
        else list(map(tuple, it.host.latest.messages(types)))
        for it in _current(ward, beds)
    }


def _pasts(
    ward: Ward, beds: Collection[str], types: frozenset[str] | None, dense_s: float | None
) -> list[Item]:
    """The fields of a `Past` for each bed."""
    pasts: list[Item] = []
    for resident in _current(ward, beds):
        host = resident.host
        unstored = [it for _, it in resident.unstored if types is None or it.head.type in types]
        unstored += host.tape.blocks(types, compress=False)
        dense = [] if dense_s is None else host.latest.bulky_blocks(types, dense_s)
        pasts.append(
            (tuple(resident.row(resident.stored_seq)), plain_blocks(unstored), plain_blocks(dense))
        )
    return pasts


def _current(ward: Ward, beds: Collection[str] | None) -> list[Resident]:
    for bed in [it for it in ward.sleepers if beds is None or it in beds]:
        ward.wake(bed)
    names = ward.residents if beds is None else [it for it in beds if it in ward.residents]
    return [ward.residents[name] for name in names]


def plain_blocks(blocks: list[Block]) -> list[Item]:
    # marshal would take a NumPy scalar for bytes.
    return [
        ((*head[:3], float(head.start), float(head.end), head.size, *_floats(head[6:])), data)
        for head, data in blocks
    ]


def _floats(values: tuple[float | None, ...]) -> list[float | None]:
    return [None if value is None else float(value) for value in values]


QUESTIONS: dict[str, Callable[..., Any]] = {"rows": _rows, "latest": _latest, "pasts": _pasts}
