import asyncio
from dataclasses import replace

import pytest

from pulsetrace_service._backend import Refused
from pulsetrace_service._beds.entries import ChunkEntry
from pulsetrace_service._beds.local.gate import Gate
from pulsetrace_service._beds.local.requests import Request, Requests
from tests.engine.beds import chunks


def test_a_fast_sender_queues_behind_itself_and_is_then_made_to_wait():
    async def scenario():
        sent, fast = [], 0
        requests = Requests(sent.append)
        while requests.has_room("fast"):
            requests.add(Request("entry", "fast", b"%d" % fast, 1.0))
            fast += 1
        assert requests.has_room("live")
        requests.add(Request("entry", "live", b"", 0.25))
        assert [bed for _, _, bed, _ in sent].index("live") <= 8
        while requests.applied(sent[-1][1]):
            pass
        assert [int(entry) for _, _, bed, entry in sent if bed == "fast"] == list(range(fast))

    asyncio.run(scenario())


def test_a_new_worker_gets_only_what_is_not_durable_and_only_once():
    async def scenario():
        sent, error = [], Refused("ended twice", 503)
        requests = Requests(sent.append)
        stored, poison = Request("entry", "a", b"1"), Request("entry", "a", b"2")
        requests.add(stored)
        requests.add(poison)
        sent.clear()
        requests.resend(stored.number, error)
        assert (stored.future.result(), [item[3] for item in sent]) == (None, [b"2"])
        requests.resend(stored.number, error)
        assert (poison.future.exception(), len(sent), requests.count) == (error, 1, 0)

    asyncio.run(scenario())


def test_after_a_full_disk_a_sender_begins_where_it_was_refused():
    gate, sent = Gate(), chunks("a", 20)
    first, later = (ChunkEntry(chunk, 250) for chunk in (sent[3], sent[9]))
    gone_on = ChunkEntry(replace(sent[9], bed="b"), 250)
    for entry in (first, later, ChunkEntry(replace(sent[3], bed="b"), 250)):
        with pytest.raises(Refused, match="full"):
            gate.check(entry, "the disk is full", 0.0)
    gate.reopen(5.0)
    with pytest.raises(Refused, match="from index 750"):
        gate.check(later, None, 5.1)
    gate.check(first, None, 5.2)
    gate.check(later, None, 5.3)
    gate.check(gone_on, None, 6.0)  # a device that never sends again is not locked out
