"""One channel's recent beats, and how far the bed can trust them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._records import Record, Records
from pulsetrace._source import Source

KEPT_S = 12.0
SAMPLES_S = 5.0  # the detectors decide a beat within this time
# At equal trust, electrical beats are timed better than pulses.
PREFERENCE = {"ecg": 0.3, "rr": 0.2, "abp": 0.1, "ppg": 0.0, "icp": -0.1}
# What a channel's silence weighs against a beat. A long RR interval may be a dropout, and a
# pulseless ICP a blocked line.
SILENCE = {"ecg": 0.6, "abp": 0.7, "ppg": 0.35}
MOST_BEATS = 80

_MOST_SHAPES, _MOST_STEPS, _MOST_BLIND = 32, 30, 24
_SHAPE_STEP_S = 0.02  # means over this time are free of most hum
_FEWEST_STEPS = 4
_QRS_S, _UPSTROKE_S = (0.08, 0.1), (0.14, 0.26)  # of a beat's shape, before and after its time
_UNLIKE, _ALIKE = 0.6, 0.92  # correlations with the usual shape that count as 0 and as 1
_SHAPE_GAIN = 0.08
_QUALITY_GAIN = 0.25  # for each beat
_USUAL_MATCH = 0.6  # a pulse falls to about this in bigeminy or fibrillation
_FAULT_COST = 0.85  # of the quality, for each second in which beats could have been hidden
_DELAYS_S = np.arange(-0.2, 1.2, 0.02)
_DELAY_SPREAD_S = 0.04
_DELAY_GAIN = 0.08


class ChannelBeat(NamedTuple):
    """`linked` says that no gap lies between it and the beat before.

    `likeness`, 0 to 1, and `size` compare it with the channel's usual beat. They are NaN until
    there is one, and until the beat's whole wave has come. `shaped` says that its shape is kept.
    """

    t: float
    certainty: float
    reliable: bool
    linked: bool
    premature: bool
    p_ventricular: float
    likeness: float
    size: float
    shaped: bool


class ChannelBeats(NamedTuple):
    """A copy of some fields of a `CHANNEL`, for code that is not compiled."""

    beats: list[ChannelBeat]
    pulse: bool
    end: float
    delay: float
    quality: float
    trust: float
    swing: float


_BEAT = np.dtype(list(ChannelBeat.__annotations__.items()))
_TOLD = 6  # the first fields of a `ChannelBeat` are what the channel's own stages tell of it
CHANNEL = np.dtype(
    [
        ("pulse", bool),
        ("preference", float),
        ("silence", float),
        ("alphabetical", int),  # its name's place, which settles a tie
        ("end", float),  # of its signal so far
        # These five run from 0 to 1.
        ("quality", float),  # of its own beats
        ("agreement", float),  # how often a good ECG has confirmed them
        ("match", float),  # how closely it has followed the bed's beats of late
        ("trust", float),  # the weight of its beats
        ("vigilance", float),  # that of its silence: less if it has been missing the others' beats
        ("proven", bool),  # it has shown this heart, so that its silence can mean something
        ("pause_s", float),  # of clean signal with no beat; NaN while it is blind
        ("showed_final", bool),  # the bed's last final beat
        ("showed_last", bool),  # the bed's last beat
        ("count", int),
        ("decided", int),  # of `count`; the rest are pending
        ("dropped", int),  # beats that came before these
        ("beats", _BEAT, (MOST_BEATS,)),
        ("blind_count", int),
        ("blind", [("start", float), ("end", float)], (_MOST_BLIND,)),  # may hide a beat
        ("delay", float),  # how long after the bed's its beats come
        ("delay_counts", float, _DELAYS_S.shape),
        ("delay_prior", np.float32, _DELAYS_S.shape),
        ("rate", float),
        ("before_s", float),  # where a shape begins
        ("step", int),  # samples to each of a shape's
        ("steps", int),
        ("learnt", int),  # beats in the usual shape
        ("swing", float),  # its height, in the channel's unit
        ("usual", float, (_MOST_STEPS,)),
        ("shapes", np.float32, (_MOST_SHAPES, _MOST_STEPS)),  # of the latest beats, in a ring
    ]
)


def new_channel(source: Source) -> Records:
    """An array of one `CHANNEL`."""
    channels = np.zeros(1, CHANNEL)
    it, pulse = channels[0], source.kind not in ("ecg", "rr")
    it["pulse"], it["rate"], it["end"] = pulse, source.rate, -math.inf
    it["preference"], it["silence"] = PREFERENCE[source.kind], SILENCE.get(source.kind, 0.0)
    it["quality"], it["agreement"], it["match"] = 0.5, 0.9, 1.0
    it["trust"] = it["vigilance"] = it["quality"] * it["agreement"]
    it["delay"] = 0.25 * pulse
    it["delay_prior"] = np.exp(-(((_DELAYS_S - it["delay"]) / 1.2) ** 2))
    before, after = _UPSTROKE_S if pulse else _QRS_S
    it["before_s"], it["step"] = before, max(round(_SHAPE_STEP_S * source.rate), 1)
    steps = round((before + after) * source.rate / it["step"])
    it["steps"] = steps - pulse if steps >= _FEWEST_STEPS else 0
    return channels


def copy_of(channel: Record) -> ChannelBeats:
    beats = list(map(ChannelBeat._make, channel["beats"][: channel["count"]].tolist()))
    return ChannelBeats(beats, *(channel[name].item() for name in ChannelBeats._fields[1:]))


@kernel(_nrt=False)
def take_stretch(
    channels: Records,
    number: int,
    history: Floats,
    start: float,
    end: float,
    samples: Floats,
    new: Sequence[float],
    decided: int,
    pause_s: float,
) -> None:
    """Give a channel its next samples and `new` beats, of which the first are `decided`.

    `new` has the `_TOLD` fields of each beat in turn, and `history` the channel's last samples.
    `pause_s` is NaN where a beat could have gone unseen.
    """
    channel = channels[number]
    broken = start - channel.end > 0.5
    if broken:
        _add_blind(channel, channel.end, start)
    channel.end, channel.pause_s = end, pause_s
    kept = max(history.size - samples.size, 0)
    later, room = history[history.size - kept :], history[kept:]
    for n in range(kept):
        history[n] = math.nan if broken else later[n]
    newest = samples[samples.size - room.size :]
    for n in range(room.size):
        room[n] = newest[n]

    told = len(new) // _TOLD
    beats, old, skipped = channel.beats, 0, max(told - MOST_BEATS, 0)
    while old < channel.decided and (
        beats[old].t <= end - KEPT_S or channel.decided - old + told > MOST_BEATS
    ):
        old += 1
    count = channel.decided - old
    for n in range(count):
        beats[n] = beats[old + n]
    channel.dropped += old
    channel.decided = count + max(decided - skipped, 0)
    for n in range(skipped, told):
        beat, at = beats[count], n * _TOLD
        beat.t, beat.certainty, beat.reliable = new[at], new[at + 1], new[at + 2] > 0
        beat.linked, beat.premature = new[at + 3] > 0, new[at + 4] > 0
        beat.p_ventricular, beat.shaped = new[at + 5], False
        beat.likeness = beat.size = math.nan
        _measure(channel, count, history)
        if n < decided:
            channel.quality += _QUALITY_GAIN * (_goodness(channel, beat) - channel.quality)
        count += 1
    channel.count = count

    _note_blind(channel, start, pause_s)
    channel.trust = channel.quality * channel.agreement
    channel.vigilance = channel.trust * min(channel.match / _USUAL_MATCH, 1.0)


@kernel(inner=True, _nrt=False)
def watched(channel: Record, start: float, end: float) -> bool:
    """Whether it would have shown any beat between these times of the bed's."""
    for n in range(channel.blind_count):
        span = channel.blind[n]
        if span.start < end + channel.delay and start + channel.delay < span.end:
            return False
    return bool(start + channel.delay <= channel.end)


@kernel(inner=True, _nrt=False)
def learn_shape(channel: Record, number: int) -> None:
    """Take a beat that the bed has accepted as an example of the usual one."""
    beat, usual = channel.beats[number], channel.usual
    kept, beat.shaped = beat.shaped and channel.count - number <= _MOST_SHAPES, False
    if not (kept and beat.reliable and beat.p_ventricular <= 0.5):
        return
    channel.learnt += 1
    gain, scale = max(_SHAPE_GAIN, 1 / channel.learnt), 2 / beat.size if beat.size > 2 else 1.0
    low = high = 0.0
    for n in range(channel.steps):
        value = channel.shapes[(channel.dropped + number) % _MOST_SHAPES, n]
        usual[n] += gain * (scale * value - usual[n])
        low, high = min(low, usual[n]), max(high, usual[n])
    channel.swing = high - low


@kernel(inner=True, _nrt=False)
def learn_delay(channel: Record, t: float) -> None:
    """Take the time of a beat on the channel that sets the bed's.

    The lags of the beats near it add to a fading count of each delay. The delay stands until one
    is seen often.
    """
    counts, prior, best = channel.delay_counts, channel.delay_prior, 0
    for n in range(counts.size):
        counts[n] *= 1 - _DELAY_GAIN
    for number in range(channel.count):
        beat = channel.beats[number]
        if -0.3 < beat.t - t < 1.3 and beat.certainty > 0.5:
            for n in range(counts.size):
                distance = (_DELAYS_S[n] - (beat.t - t)) / _DELAY_SPREAD_S
                counts[n] += math.exp(-0.5 * distance * distance) if abs(distance) < 7 else 0.0
    for n in range(counts.size):
        # In an even rhythm, delays a whole interval apart fit alike, and the prior chooses.
        if counts[n] * prior[n] > counts[best] * prior[best]:
            best = n
    if counts[best] > 2:
        channel.delay = _DELAYS_S[best]


@kernel(inner=True, _nrt=False)
def _measure(channel: Record, number: int, history: Floats) -> None:
    """Keep a beat's shape, and compare it with the usual one.

    A QRS's shape is the mean of each step's samples, and a pulse's the slopes between those.
    """
    beat, step, steps = channel.beats[number], channel.step, channel.steps
    first = history.size - 1 - round((channel.end - beat.t + channel.before_s) * channel.rate)
    if not steps or first < 0 or first + step * (steps + channel.pulse) > history.size:
        return
    shapes, row = channel.shapes, (channel.dropped + number) % _MOST_SHAPES
    centre = power = usual_power = product = 0.0
    for n in range(steps):
        total = 0.0
        for at in range(first + n * step, first + (n + 1) * step):
            # Without the signal's offset, single precision is enough.
            total += (
                history[at + step] - history[at] if channel.pulse else history[at] - history[first]
            )
        shapes[row, n] = total / step
        centre += total / step / steps
    for n in range(steps):
        value = shapes[row, n] - centre
        shapes[row, n] = value
        power += value * value
        usual_power += channel.usual[n] * channel.usual[n]
        product += value * channel.usual[n]
    beat.shaped = power > 0
    if beat.shaped and channel.learnt:
        correlation = product / math.sqrt(power) / math.sqrt(usual_power)
        beat.likeness = min(max((correlation - _UNLIKE) / (_ALIKE - _UNLIKE), 0.0), 1.0)
        beat.size = math.sqrt(power / usual_power)


@kernel(inner=True, _nrt=False)
def _goodness(channel: Record, beat: Record) -> float:
    goodness: float = beat.certainty * (1.0 if beat.reliable else 0.6)
    # An unusual QRS is often the heart's own, and an unusual pulse seldom.
    least = 0.2 if channel.pulse else 0.8
    return goodness * (1.0 if math.isnan(beat.likeness) else least + (1 - least) * beat.likeness)


@kernel(inner=True, _nrt=False)
def _note_blind(channel: Record, start: float, pause_s: float) -> None:
    """Forget old blind spans but the last, and bring the rest into line with the pause."""
    newest, quiet_from = -math.inf, channel.end - pause_s
    for n in range(channel.count):
        if channel.beats[n].certainty > 0.25:
            newest = channel.beats[n].t
    # A pause that does not reach back to the last beat began when the channel could see again.
    resumed = pause_s < KEPT_S - 1 and quiet_from > newest + 0.1
    count, channel.blind_count = channel.blind_count, 0
    for n in range(count):
        first, last = channel.blind[n].start, channel.blind[n].end
        old = last <= channel.end - KEPT_S and (n < count - 1 or channel.blind_count > 0)
        if not (old or first >= quiet_from or (resumed and last >= quiet_from - 0.1)):
            _add_blind(channel, first, quiet_from if quiet_from < last else last)
    if math.isnan(pause_s):
        _add_blind(channel, start, channel.end)
        channel.quality *= _FAULT_COST
    elif resumed:
        _add_blind(channel, max(quiet_from - 1, newest), quiet_from)


@kernel(inner=True, _nrt=False)
def _add_blind(channel: Record, start: float, end: float) -> None:
    """With no room for another span, the last one grows."""
    if channel.blind_count < _MOST_BLIND:
        channel.blind[channel.blind_count].start = start
        channel.blind_count += 1
    channel.blind[channel.blind_count - 1].end = end
