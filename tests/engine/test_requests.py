import asyncio
from dataclasses import replace

import pytest

from pulsetrace._stamped_chunk import StampedChunk
from pulsetrace_service._backends.local.full_disk import FullDisk
from pulsetrace_service._backends.local.requests import Requests
from pulsetrace_service._runtime import Refused
from tests.engine.beds import chunks


def test_a_fast_sender_queues_behind_itself_and_is_then_made_to_wait():
    async def scenario():
        sent, fast = [], 0
        requests = Requests(sent.append)
        while requests.has_room("fast"):
            requests.add("fast", [(b"%d" % fast, 1.0)])
            fast += 1
        assert requests.has_room("live")
        requests.add("live", [(b"live", 0.25)])
        assert [entry for _, _, entry in sent].index(b"live") <= 8
        while requests.applied(sent[-1][1]):
            pass
        assert [int(entry) for _, _, entry in sent if entry != b"live"] == list(range(fast))

    asyncio.run(scenario())


def test_a_new_worker_gets_only_what_is_not_durable_and_only_once():
    async def scenario():
        sent, error = [], Refused("ended twice", 503)
        requests = Requests(sent.append)
        stored, poison = requests.add("a", [(b"1", 0.0)]), requests.add("a", [(b"2", 0.0)])
        durable = sent[0][1]
        sent.clear()
        requests.resend(durable, error)
        assert (stored.result(), [item[2] for item in sent]) == (None, [b"2"])
        requests.resend(durable, error)
        assert (poison.exception(), len(sent), requests.count) == (error, 1, 0)

    asyncio.run(scenario())


def test_after_a_full_disk_a_sender_begins_where_it_was_refused():
    disk, sent = FullDisk(), chunks("a", 20)
    disk.problem = "the disk is full"
    first, later = (StampedChunk.of(chunk, 250) for chunk in (sent[3], sent[9]))
    gone_on = StampedChunk.of(replace(sent[9], bed="b"), 250)
    for entry in (first, later, StampedChunk.of(replace(sent[3], bed="b"), 250)):
        with pytest.raises(Refused, match="full"):
            disk.check(entry, 0.0)
    disk.end(5.0)
    with pytest.raises(Refused, match="from index 750"):
        disk.check(later, 5.1)
    disk.check(first, 5.2)
    disk.check(later, 5.3)
    disk.check(gone_on, 6.0)  # a device that never sends again is not locked out
