"""Chooses among a file's channels, and settles the kind, rate and unit of each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pulsetrace._chunk import Chunk, Kind
from pulsetrace._errors import ChunkError
from pulsetrace.recordings._names import AVERAGED_RATE
from pulsetrace.recordings._shapes import looks_like_ecg
from pulsetrace.recordings._tracks import (
    ChannelInfo,
    Hints,
    Intervals,
    Offer,
    RecordingError,
    Track,
    Waveform,
)

KIND_FLAG = "--kind ecg, ppg, abp, icp, resp, eeg or signal"


def choose(
    offers: list[Offer], names: Sequence[str] | None, hints: Hints
) -> dict[ChannelInfo, Track]:
    if names:
        chosen = {(offer := _named(offers, name)).name: offer for name in names}
        return dict(_load(offer, hints) for offer in chosen.values())
    wanted = _by_default(offers, hints.kind)
    tracks, problems = {}, []
    for offer in offers:
        if offer not in wanted:
            reason = offer.refusal or offer.aside or f"is not of kind {hints.kind}"
            hints.notes.append(f"{offer.name}: not read, as it {reason}")
            continue
        try:
            info, track = _load(offer, hints)
            tracks[info] = track
        except RecordingError as problem:
            problems.append(problem)
            hints.notes.append(f"not read: {problem}")
    # Without its heart signal, the rest of a file is seldom what was wanted.
    if (
        problems
        and all(info.kind == "signal" for info in tracks)
        and (not tracks or any(offer.kind for offer in wanted))
    ):
        raise problems[0]
    return tracks


def _named(offers: list[Offer], name: str) -> Offer:
    found = [offer for offer in offers if offer.name == name] or [
        offer for offer in offers if offer.name.casefold() == name.strip().casefold()
    ]
    if len(found) != 1:
        raise RecordingError(f"no channel {name!r}; --channel takes {_listed(offers)}")
    return found[0]


def _listed(offers: list[Offer]) -> str:
    return ", ".join(offer.name for offer in offers)


def _by_default(offers: list[Offer], kind: Kind | None) -> list[Offer]:
    signals = [offer for offer in offers if not offer.refusal]
    if kind == "signal":
        signals = signals or offers
    usual = [offer for offer in signals if not offer.aside]
    refused = [offer for offer in offers if offer not in signals]
    if refused and not (usual or (kind and signals)):
        offer = max(refused, key=lambda it: AVERAGED_RATE in str(it.refusal))
        raise RecordingError(f"{offer.name} {offer.refusal}")
    usual = usual or signals
    if kind is None:
        return usual
    wanted = [offer for offer in signals if offer.kind == kind] or (
        usual if len(usual) == 1 or kind == "signal" else [o for o in usual if o.kind is None]
    )
    if not wanted or (kind == "rr" and len(wanted) > 1 and wanted[0].kind is None):
        raise RecordingError(
            f"cannot tell which channel is {kind}; pass --channel with one of {_listed(offers)}"
        )
    return wanted


def _load(offer: Offer, hints: Hints) -> tuple[ChannelInfo, Track]:
    if offer.refusal and hints.kind != "signal":
        raise RecordingError(f"{offer.name} {offer.refusal}")
    kind = hints.kind or offer.kind
    track = offer.load(kind)
    if isinstance(track, Intervals) != (kind == "rr"):
        holds = "RR intervals" if isinstance(track, Intervals) else "a waveform"
        raise RecordingError(f"{offer.name} holds {holds}, so it cannot be read as {kind}")
    if hints.kind is None and kind is not None:
        hints.notes.append(f"{offer.name}: kind {kind}, inferred from {offer.basis}")
    if isinstance(track, Intervals):
        return ChannelInfo(offer.name, "rr", None, "ms"), track
    if hints.rate is not None and hints.rate != track.rate:
        hints.notes.append(f"{offer.name}: read at {hints.rate:g} Hz, not its {track.rate:g} Hz")
        track = replace(track, rate=hints.rate)
    info = ChannelInfo(
        offer.name,
        kind or _kind_by_shape(offer, track, hints),
        track.rate,
        hints.unit or track.unit,
    )
    _check(info)
    return info, track


def _kind_by_shape(offer: Offer, track: Waveform, hints: Hints) -> Kind:
    head = next(track.read(0), (0, np.empty(0)))[1]
    if looks_like_ecg(head, track.rate):
        hints.notes.append(f"{offer.name}: kind ecg, inferred from its shape (--kind overrides)")
        return "ecg"
    if offer.anonymous:
        raise RecordingError(f"nothing says what kind of signal {offer.name} is; pass {KIND_FLAG}")
    hints.notes.append(
        f"{offer.name}: kind unknown, so it gets a spectrum and no heart rate (--kind overrides)"
    )
    return "signal"


def _check(info: ChannelInfo) -> None:
    try:
        Chunk(
            bed="bed",
            channel=info.name,
            kind=info.kind,
            rate=info.rate,
            unit=info.unit,
            samples=np.empty(0),
        )
    except ChunkError as error:
        raise RecordingError(
            f"{info.name}, at {info.rate:g} Hz: {error.field} {error.problem}; "
            "check --rate and --kind"
        ) from None
