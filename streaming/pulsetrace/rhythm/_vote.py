"""The channels' weighted vote on each heartbeat."""

import math

import numpy as np

from pulsetrace._arrays import Ints, kernel
from pulsetrace._records import Record, Records
from pulsetrace.rhythm._channel_beats import KEPT_S, SILENCE, learn_delay, learn_shape, watched

SURE = 0.35  # support
NO_VOTE = -1

_SERIES_S = 30.0  # of the bed's beats that are kept
_MOST_FUSED = 192
_FRESH_S = 3.0  # a channel not heard from for longer has no vote
_OPEN_S = 3.2  # by then every detector has decided, the pulse's delay included
_SAME_QRS_S, _SAME_PULSE_S = 0.13, 0.18
_REFRACTORY_S = 0.17
_ROOM = 0.6  # of its own interval, that a channel's beat needs between the beats of others
_LONGEST_ROOM_S = 1.5  # of that interval
_LEAD_SILENCE = SILENCE["ecg"]
_SECOND_LEAD = 0.3  # leads share electrodes, so the silence of a second one adds little
_PULSELESS_S = 2.5  # a pulse that stops for this long counts by itself
_CLEAR_S = 0.3  # a lead shows a beat within this time
_LEAST_SUPPORT = 0.1
_TRUSTED = 0.45
_GOOD_ECG = 0.75
_AGREEMENT_GAIN = 0.08
_MATCH_GAIN = 0.15
# After a clean pause this long, a channel's quality moves towards this level with this gain.
_STILL_S, _STILL_QUALITY, _STILL_GAIN = 2.5, 0.8, 0.6

_FUSED_BEAT = np.dtype(
    [
        ("t", float),
        ("interval", float),  # 0 after a gap
        ("watched", bool),  # no beat can lie unseen within it
        ("support", float),  # of the channels that show it, less those that should and do not
        ("electrical", bool),
        ("reliable", bool),
        ("premature", bool),
    ]
)
SERIES = np.dtype(
    [
        ("count", int),
        ("final", int),  # of `count`; the rest are open to a new vote
        ("final_until", float),
        ("last_channel", int),  # that timed the last final beat
        ("pause_s", float),  # NaN if no trusted channel is watching
        ("beats", _FUSED_BEAT, (_MOST_FUSED,)),
    ]
)
CANDIDATE = np.dtype(
    [
        ("t", float),
        ("channel", int),  # that times it
        ("own_interval", float),  # on that channel
        ("voters", int),
        ("ventricular", bool),
        ("support", float),
        ("weighed", bool),
        ("accepted", bool),
        ("placed", bool),  # in the series, or left out of it
    ]
)


@kernel(inner=True, _nrt=False)
def rank(channels: Records, now: float, order: Ints) -> int:
    """Put the numbers of the channels that have a vote into `order`, best first, and count them."""
    count = 0
    for number in range(channels.size):
        channel, at = channels[number], count
        if now - channel.end > _FRESH_S:
            continue
        while at:
            other = channels[order[at - 1]]
            lead = (channel.trust + channel.preference) - (other.trust + other.preference)
            if lead < 0 or (lead == 0 and other.alphabetical < channel.alphabetical):
                break
            order[at] = order[at - 1]
            at -= 1
        order[at] = number
        count += 1
    return count


@kernel(inner=True, _nrt=False)
def vote(
    series: Record,
    channels: Records,
    order: Ints,
    candidates: Records,
    votes: Ints,
    now: float,
    learning: bool,
) -> None:
    """Let the channels in `order` vote afresh on the open end of the series.

    `candidates` and `votes` are room to work in: `votes[candidate, channel]` is the number of that
    channel's beat. If `learning`, accepted beats may become the channels' usual ones.
    """
    _reopen(series, channels, now)
    count = _gather(series, channels, order, candidates, votes)
    for n in range(count):
        it = candidates[n]
        it.weighed = it.placed = it.t <= series.final_until
        if it.voters < order.size and not it.weighed:
            it.support -= _silence(channels, order, votes[n], it)
    _accept(series, candidates, count)
    while True:
        earliest = -1
        for n in range(count):
            if not candidates[n].placed and (
                earliest < 0 or candidates[n].t < candidates[earliest].t
            ):
                earliest = n
        if earliest < 0:
            break
        it = candidates[earliest]
        it.placed = True
        if it.accepted and series.count < _MOST_FUSED:
            _append(series, channels, order, votes[earliest], it)
        if it.t <= now - _OPEN_S:
            _settle(series, channels, order, votes[earliest], it, learning)
    series.final_until = now - _OPEN_S
    last = series.beats[series.count - 1].t if series.count else -math.inf
    series.pause_s = _pause(channels, order, last)
    for number in order:
        channel = channels[number]
        # A lead that shows a ventricular run, in which nothing is learnt, is on the patient too.
        channel.proven |= (channel.vigilance > _TRUSTED) | (not (learning or channel.pulse))
        # Otherwise only beats win back trust, but a heart may stop during noise or a gap.
        # A pulse is easily lost, so it gains nothing while any channel has a beat to offer.
        if channel.proven & (channel.pause_s >= _STILL_S) & (not (channel.pulse and count > 0)):
            channel.quality += _STILL_GAIN * max(_STILL_QUALITY - channel.quality, 0.0)
            channel.match += _STILL_GAIN * (1 - channel.match) * (now - last >= _STILL_S)


@kernel(inner=True, _nrt=False)
def _reopen(series: Record, channels: Records, now: float) -> None:
    """Drop the open beats, and the old ones but the last."""
    beats, old = series.beats, 0
    while old < series.final - 1 and beats[old].t <= now - _SERIES_S:
        old += 1
    series.count = series.final = series.final - old
    for n in range(series.count):
        beats[n] = beats[old + n]
    for n in range(channels.size):
        channels[n].showed_last = channels[n].showed_final


@kernel(inner=True, _nrt=False)
def _gather(
    series: Record, channels: Records, order: Ints, candidates: Records, votes: Ints
) -> int:
    """Make one candidate of the open beats of each heartbeat, and count the candidates."""
    count = 0
    for number in order:
        channel, of_others, before = channels[number], count, -math.inf
        reach = _SAME_PULSE_S if channel.pulse else _SAME_QRS_S
        for n in range(channel.count):
            beat = channel.beats[n]
            interval, before = beat.t - before, beat.t
            if beat.t <= series.final_until - 2 * _SAME_PULSE_S + channel.delay:
                continue
            t, same, nearest = beat.t - channel.delay, -1, math.inf
            for other in range(of_others):
                distance = abs(candidates[other].t - t)
                if distance <= reach and distance < nearest:
                    same, nearest = other, distance
            if same < 0 or votes[same, number] != NO_VOTE:
                same, count = count, count + 1
                it = candidates[same]
                it.t, it.channel, it.own_interval = t, number, min(interval, _LONGEST_ROOM_S)
                it.voters, it.support, it.ventricular, it.accepted = 0, 0.0, False, False
                for other in range(channels.size):
                    votes[same, other] = NO_VOTE
            it = candidates[same]
            votes[same, number] = n
            it.voters += 1
            it.support += _weight(channel, beat)
            it.ventricular |= beat.p_ventricular > 0.5
    return count


@kernel(inner=True, _nrt=False)
def _weight(channel: Record, beat: Record) -> float:
    if math.isnan(beat.likeness):
        share = 0.5 if channel.pulse else 1.0
    elif channel.pulse:
        share = 0.3 + 0.7 * beat.likeness
    else:
        # A small wave of another shape may be a P wave, or a pacemaker's spike with no answer.
        share = max(max(beat.likeness, 0.2), min(beat.size * beat.size, 1.0))
    return float(channel.trust * beat.certainty * share)


@kernel(inner=True, _nrt=False)
def _silence(channels: Records, order: Ints, votes: Ints, candidate: Record) -> float:
    """The weight of the channels that should have shown a candidate."""
    t = candidate.t
    first = second = missing = stopped = 0.0  # the two best leads, and the pulses
    for number in order:
        it = channels[number]
        if votes[number] != NO_VOTE or not watched(it, t - 0.1, t + 0.1):
            continue
        weight = it.vigilance * it.silence
        if it.pulse:
            quiet_s = _quiet_around(it, t)
            missing += weight * (quiet_s > 0)
            stopped += weight * (quiet_s > _PULSELESS_S)
        elif it.silence and it.end - it.delay - t > _CLEAR_S:
            first, second = max(first, it.vigilance), max(second, min(first, it.vigilance))
    # An early beat often ejects no blood, so one missing pulse only backs up a silent lead.
    pulses = missing if first > _TRUSTED and not candidate.ventricular else stopped
    return _LEAD_SILENCE * (first + _SECOND_LEAD * second) + pulses


@kernel(inner=True, _nrt=False)
def _quiet_around(channel: Record, t: float) -> float:
    """Seconds between its credible beats on either side of a time of the bed's; 0 if one is near.

    Where it has no such beat, as far as it has come counts.
    """
    before, after = channel.end - KEPT_S - channel.delay, channel.end - channel.delay
    for n in range(channel.count):
        beat = channel.beats[n]
        if beat.certainty > 0.5:
            if beat.t - channel.delay > t:
                after = beat.t - channel.delay
                break
            before = beat.t - channel.delay
    return after - before if min(t - before, after - t) > _SAME_PULSE_S else 0.0


@kernel(inner=True, _nrt=False)
def _accept(series: Record, candidates: Records, count: int) -> None:
    """Accept the candidates, strongest first, that have support and room."""
    last = series.beats[series.count - 1].t if series.count else -math.inf
    while True:
        strongest, most = -1, _LEAST_SUPPORT
        for n in range(count):
            if not candidates[n].weighed and candidates[n].support > most:
                strongest, most = n, candidates[n].support
        if strongest < 0:
            return
        it = candidates[strongest]
        # Channels whose clocks disagree must not double the rate.
        room = max(_ROOM * it.own_interval * (it.voters == 1), _REFRACTORY_S)
        free = abs(last - it.t) > (_REFRACTORY_S if series.last_channel == it.channel else room)
        for n in range(count):
            other = candidates[n]
            needed = _REFRACTORY_S if other.channel == it.channel else room
            free &= not other.accepted or abs(other.t - it.t) > needed
        it.weighed, it.accepted = True, free


@kernel(inner=True, _nrt=False)
def _append(series: Record, channels: Records, order: Ints, votes: Ints, candidate: Record) -> None:
    fused, linked = series.beats[series.count], False
    fused.t, fused.support, fused.reliable = candidate.t, candidate.support, candidate.voters > 1
    fused.electrical = fused.premature = fused.watched = False
    for number in range(channels.size):
        channel = channels[number]
        if votes[number] != NO_VOTE:
            beat = channel.beats[votes[number]]
            linked |= beat.linked & channel.showed_last
            fused.electrical |= not channel.pulse
            fused.reliable |= beat.reliable
            fused.premature |= beat.premature & beat.reliable
        channel.showed_last = votes[number] != NO_VOTE
    fused.interval = 0.0
    if series.count:
        last = series.beats[series.count - 1].t
        for number in order:
            it = channels[number]
            fused.watched |= it.vigilance > _TRUSTED and watched(it, last + 0.2, fused.t - 0.2)
        fused.interval = (fused.t - last) * (fused.watched | linked)
    series.count += 1


@kernel(inner=True, _nrt=False)
def _settle(
    series: Record, channels: Records, order: Ints, votes: Ints, candidate: Record, shapes: bool
) -> None:
    """Make the verdict on a candidate final, and let the channels learn from it."""
    accepted, best = candidate.accepted, channels[order[0]]
    if accepted:
        series.final, series.last_channel = series.count, candidate.channel
        for number in range(channels.size):
            channels[number].showed_final = channels[number].showed_last
    judged = not best.pulse and best.quality > _GOOD_ECG and not math.isnan(series.pause_s)
    judged = judged and best.count > 0 and best.beats[best.count - 1].t > candidate.t
    for number in order:
        channel, voted = channels[number], votes[number] != NO_VOTE
        if voted | (accepted & (candidate.support > SURE)):
            channel.match += _MATCH_GAIN * ((voted & accepted) - channel.match)
        if voted & accepted & shapes:
            learn_shape(channel, votes[number])
        if judged & voted:
            channel.agreement += _AGREEMENT_GAIN * (accepted - channel.agreement)
        if judged & accepted & (number != order[0]) & (votes[order[0]] != NO_VOTE):
            learn_delay(channel, candidate.t)


@kernel(inner=True, _nrt=False)
def _pause(channels: Records, order: Ints, last: float) -> float:
    """Seconds since the `last` beat, of which some trusted channel has seen every one."""
    pause = -math.inf
    for number in order:
        it = channels[number]
        if it.silence and it.vigilance > _TRUSTED and watched(it, it.end - it.delay - 0.01, it.end):
            since = it.blind[it.blind_count - 1].end - it.delay if it.blind_count else -math.inf
            pause = max(pause, it.end - max(since, last))
    return max(pause, 0.0) if math.isfinite(pause) else math.nan
