"""Drops the part of the log that every partition's checkpoints cover."""

from pulsetrace_service._cluster import names
from pulsetrace_service._cluster.worker.site import Site


async def first_needed(site: Site) -> int:
    """The oldest log message that some partition has not saved."""
    bus = site.bus
    needed = (await bus.retry(lambda: bus.js.stream_info(names.LOG))).state.last_seq + 1
    for number in range(site.partitions):
        after = await site.records.saved_through(number) + 1
        if found := await bus.read(
            names.LOG, seq=after, subject=names.log_filter(number), next=True
        ):
            needed = min(needed, found[0])
    return needed


async def trim(site: Site, before: int) -> None:
    """For all partitions at once: a purge by subject rewrites files, and stalls the stream."""
    if before > 1:  # nats-server takes 1 to mean nothing, and 0 everything
        await site.bus.retry(lambda: site.bus.js.purge_stream(names.LOG, seq=before))
