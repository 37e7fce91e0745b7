"""Uploaded recordings, played into beds."""

import asyncio
import logging
import secrets
import shutil
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pulsetrace import Chunk, PulsetraceError
from pulsetrace._internal import StampedChunk, check_name, dated
from pulsetrace_client._replay_marks import bed_time_at
from pulsetrace_service._config import Limits
from pulsetrace_service._ingest.ingester import Ingester, Receipt
from pulsetrace_service._ingest.uploads import Upload, save_upload, unpack_record
from pulsetrace_service._runtime import Refused, Runtime

if TYPE_CHECKING:
    from pulsetrace.recordings import Mark, Recording

log = logging.getLogger("pulsetrace")

ENDED_REMEMBERED = 32
CHUNKS_A_READ = 32
FINISH_S = 10.0
MAX_UNANSWERED = 256
SMOOTH_BELOW_SPEED = 8  # short chunks make the waveform sweep, where anyone can follow it


class Replay:
    """One recording's playback. Speed 0 is unpaced."""

    def __init__(self, name: str, bed: str, recording: "Recording", speed: float) -> None:
        self.id = secrets.token_hex(8)
        self.bed = bed
        self.ended: str | None = None
        self.error: str | None = None
        self._name = name
        self._recording = recording
        self._speed = speed
        self._paused = False
        self._position_s = 0.0
        self._anchor = (time.monotonic(), 0.0)  # chunks are due from here, so delays do not add up
        self._changed = asyncio.Event()
        self._unfinished: dict[str, Chunk] = {}  # each channel's newest chunk

    def describe(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "bed": self.bed,
            "name": self._name,
            "state": self.ended or ("paused" if self._paused else "playing"),
            "speed": self._speed,
            "position_s": min(self._position_s, self._recording.duration_s),
            "duration_s": self._recording.duration_s,
            "notes": self._recording.notes,
            "error": self.error,
        }

    def change(self, speed: float | None, paused: bool | None) -> None:
        self._speed = self._speed if speed is None else speed
        self._paused = self._paused if paused is None else paused
        self._anchor = (time.monotonic(), self._position_s)
        self._changed.set()

    async def play(self, ingester: Ingester, runtime: Runtime) -> None:
        seconds = 0.25 if 0 < self._speed < SMOOTH_BELOW_SPEED else 1.0
        timed = self._recording.timed_chunks(self.bed, seconds=seconds)
        chunks = dated(timed, self._recording.start_time, run=self.id, live=False)
        receipts: deque[Receipt] = deque()
        marks, origin = deque(self._recording.marks), None
        while batch := await asyncio.to_thread(_next_batch, chunks):
            for due_s, chunk in batch:
                await self._wait_until(due_s, ingester)
                self._unfinished[chunk.channel] = chunk
                receipts.append(await ingester.offer(StampedChunk.of, chunk, self._name))
                self._position_s = due_s
                await _settle(ingester, receipts, MAX_UNANSWERED)
                if marks and origin is None:
                    await _settle(ingester, receipts, 0)
                    origin = bed_time_at(chunk, await runtime.describe(self.bed))
                while marks and marks[0].t <= due_s:
                    await self._add_mark(runtime, marks.popleft(), origin or 0.0)
        await _settle(ingester, receipts, 0)
        for mark in marks:
            await self._add_mark(runtime, mark, origin or 0.0)

    async def _add_mark(self, runtime: Runtime, mark: "Mark", origin: float) -> None:
        fields = asdict(mark) | {"t": round(origin + mark.t, 6), "time": time.time()}
        await runtime.command(self.bed, {"do": "mark", **fields})

    async def finish(self, ingester: Ingester) -> None:
        """Say that no more is coming for now, so that the silence raises no alarm."""
        for channel, chunk in list(self._unfinished.items()):
            last = replace(chunk, samples=np.empty(0), index=None, time=None, last=True)
            await ingester.answer(await ingester.offer(StampedChunk.of, last, self._name))
            del self._unfinished[channel]

    async def _wait_until(self, due_s: float, ingester: Ingester) -> None:
        while self._paused or self._speed:
            if self._paused and self._unfinished:
                await self.finish(ingester)
                continue
            wait = None
            if not self._paused:
                clock, position_s = self._anchor
                wait = clock + (due_s - position_s) / self._speed - time.monotonic()
                if wait <= 0:
                    return
            self._changed.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(wait and min(wait, 3600)):
                    await self._changed.wait()


def _next_batch(chunks: Iterator[tuple[float, Chunk]]) -> list[tuple[float, Chunk]]:
    return list(islice(chunks, CHUNKS_A_READ))


async def _settle(ingester: Ingester, receipts: deque[Receipt], leave: int) -> None:
    """Take the answers that are ready, and wait for all but `leave` of the rest."""
    while receipts and (len(receipts) > leave or receipts[0].stored.done()):
        status, body = await ingester.answer(receipts.popleft())
        if status != 200:
            raise Refused(body["error"], status)


class Replays:
    def __init__(self, runtime: Runtime, ingester: Ingester, limits: Limits, folder: Path) -> None:
        self._runtime = runtime
        self._ingester = ingester
        self._limits = limits
        self._folder = folder
        self._replays: dict[str, Replay] = {}
        self._playing: dict[Replay, asyncio.Task[None]] = {}
        self._opening = 0
        shutil.rmtree(folder, ignore_errors=True)  # what a killed service left

    def __iter__(self) -> Iterator[Replay]:
        return iter(self._replays.values())

    def find(self, replay_id: str) -> Replay:
        if replay_id not in self._replays:
            raise Refused("there is no such replay", 404)
        return self._replays[replay_id]

    async def start(self, upload: Upload, bed: str | None, speed: float, **hints: Any) -> Replay:
        """`bed` is by default the file's name. `hints` are those of `open_recording`."""
        from pulsetrace._internal.files import bed_names  # the readers are slow to load

        if len(self._playing) + self._opening >= self._limits.replays:
            raise Refused(f"at the limit of {self._limits.replays} replays; stop one", 429)
        folder = self._folder / secrets.token_hex(8)
        self._opening += 1
        try:
            recording, name = await self._open(upload, folder, hints)
            bed = bed or bed_names([Path(name)])[0]
            check_name("bed", bed)
            if any(replay.bed == bed for replay in self._playing):
                raise Refused(f"bed: {bed!r} is playing another file", 409, "bed")
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        finally:
            self._opening -= 1
        for ended in [it for it in self if it.ended][:-ENDED_REMEMBERED]:
            del self._replays[ended.id]
        replay = Replay(name, bed, recording, speed)
        self._replays[replay.id] = replay
        self._playing[replay] = asyncio.create_task(self._play(replay, folder))
        await asyncio.sleep(0)  # a task cancelled before its first step would not tidy up
        return replay

    async def remove(self, replay: Replay) -> None:
        if task := self._playing.get(replay):
            task.cancel()
            await asyncio.wait([task])
        self._replays.pop(replay.id, None)

    async def stop_for(self, bed: str | None = None) -> None:
        """Stop and forget the replays of a bed, or of all."""
        for replay in [it for it in self if bed in (None, it.bed)]:
            await self.remove(replay)

    async def _open(
        self, upload: Upload, folder: Path, hints: dict[str, Any]
    ) -> tuple["Recording", str]:
        try:
            folder.mkdir(parents=True)  # noqa: ASYNC240
            path, name = await save_upload(upload, folder)
            return await asyncio.to_thread(self._read, path, name, hints), name
        except OSError as error:
            raise Refused(f"the upload cannot be stored: {error.strerror}", 507) from None

    def _read(self, path: Path, name: str, hints: dict[str, Any]) -> "Recording":
        from pulsetrace.recordings import RecordingError, open_recording

        if path.suffix == ".zip":
            path = unpack_record(path, self._limits.upload_bytes)
        try:
            return open_recording(path, **hints)
        except RecordingError as error:
            cause = str(error).removeprefix(f"{path.name}: ").replace(str(path.parent), "")
            raise Refused(f"{name}: {cause}", 422, "body") from None

    async def _play(self, replay: Replay, folder: Path) -> None:
        try:
            try:
                await replay.play(self._ingester, self._runtime)
            finally:
                with suppress(TimeoutError):
                    async with asyncio.timeout(FINISH_S):
                        await replay.finish(self._ingester)
            replay.ended = "finished"
        except Exception as error:
            replay.ended, replay.error = "failed", str(error)
            expected = isinstance(error, PulsetraceError | OSError)
            log.warning("the replay into %r failed: %s", replay.bed, error, exc_info=not expected)
        finally:
            replay.ended = replay.ended or "stopped"
            del self._playing[replay]
            shutil.rmtree(folder, ignore_errors=True)
