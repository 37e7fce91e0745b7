"""What is known of one lead, and the two kernels that run on it: for a second, and for a beat."""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._records import Record, Records
from pulsetrace.beats._candidates import CERTAINTY, LLR, STEP, STRENGTH
from pulsetrace.beats._ecg.acquisition import noise_floor, p_wave_size
from pulsetrace.beats._ecg.beat_class import (
    NORMAL,
    PACED,
    PREMATURITY,
    VENTRICULAR,
    class_by_shape,
    class_by_timing,
    qrs_width,
)
from pulsetrace.beats._ecg.candidates import IS_PACED, IS_VENTRICULAR
from pulsetrace.beats._ecg.fiducial import FIDUCIAL, locate
from pulsetrace.beats._ecg.filter_bank import BLOCK, CONTEXT, REACH, bands_at, block_power, split
from pulsetrace.beats._ecg.history import HISTORY, revise
from pulsetrace.beats._ecg.network_inputs import BEFORE
from pulsetrace.beats._ecg.noise import snr_at
from pulsetrace.beats._ecg.periodicity import fast_period
from pulsetrace.beats._ecg.quality_index import QUALITY, note_beat
from pulsetrace.beats._ecg.repeats import only_repeats
from pulsetrace.beats._ecg.shapes import PEAK, SHAPES, assign, learn, recentre
from pulsetrace.beats._slope import HZ, LENGTH

# Judging a beat.
_RELIABLE_SNR = 7.5
_RELIABLE_CERTAINTY = 0.85
_DOUBTFUL_WEIGHT = 0.25  # with which an unreliable beat is learnt
_MAYBE_PACED = 0.3  # probability from which the usual beat may have a pacing spike
_MEMORY_BEATS = 12  # of the P wave's size and the noise floor

# Sparing the network.
_SURE, _SURE_BEATS = 0.98, 2  # probability of not being ventricular, of so many dominant beats
_CHECK_EVERY = 10  # seconds after which it runs anyway

LEAD = np.dtype(
    [
        ("shapes", SHAPES),
        ("history", HISTORY),
        ("fiducial", FIDUCIAL),
        ("quality", QUALITY),
        ("prematurity", PREMATURITY),
        # Around the usual beat.
        ("size", "f8"),
        ("p_size", "f8"),
        ("log_floor", "f8"),
        ("measured", "i8"),  # beats that those two rest on
        ("paced", "i8"),
        # Of the latest scan.
        ("offset", "i8"),  # the step at which the bands' power starts
        ("aperiodic", "f8"),  # share of the power that does not repeat
        # The network's view of the last beat, which its repeats are given.
        ("last_llr", "f8"),
        ("last_certainty", "f8"),
        ("last_ventricular", "f8"),
        ("last_paced", "f8"),
        ("sure_beats", "i8"),
        ("unchecked_s", "i8"),
    ]
)


@kernel()
def scan(
    leads: Records,
    slope: Floats,
    first: int,
    last: int,
    power: Floats,
    usual: Floats,
    found: Floats,
    classes: Floats,
) -> tuple[int, int, int, float]:
    """Look over the window from step `first` on. The last beat was at step `last`.

    Fills `power` with each block's and `usual` with the dominant beat's bands. If the lead only
    repeats a beat that the network was sure of, also fills `found` and `classes`.

    Returns:
        The number of candidates, or -1 if the network must run; the period of a fast rhythm, or 0;
        the step at which `power` starts; and the dominant beat's size.
    """
    lead = leads[0]
    dominant = lead["shapes"]["all"][lead["shapes"]["dominant"]]["slope"][PEAK - BEFORE :]
    lead["size"] = bands_at(dominant, usual)
    period, lead["aperiodic"] = fast_period(slope)
    offset = max(first - CONTEXT, REACH)
    lead["offset"] = offset = offset + (LENGTH - offset) % BLOCK
    block_power(split(slope, offset), power)
    lead["unchecked_s"] += 1
    repeats = 0
    if lead["sure_beats"] >= _SURE_BEATS and lead["unchecked_s"] < _CHECK_EVERY:
        repeats = only_repeats(slope, dominant, last, found)
    if not repeats:
        lead["unchecked_s"] = 0
        return -1, period, offset, lead["size"]
    count = 0
    for n in range(repeats):
        if found[n, STEP] >= first:
            found[count, STEP], found[count, STRENGTH] = found[n, STEP], count
            found[count, LLR], found[count, CERTAINTY] = lead["last_llr"], lead["last_certainty"]
            classes[count, IS_VENTRICULAR] = lead["last_ventricular"]
            classes[count, IS_PACED] = lead["last_paced"]
            count += 1
    return count, period, offset, lead["size"]


@kernel(inner=True)
def _learn_surroundings(lead: Record, power: Floats, block: int) -> None:
    lead["measured"] = min(lead["measured"] + 1, _MEMORY_BEATS)
    p_size = min(p_wave_size(power, block), lead["size"] / 2)
    lead["p_size"] += (p_size - lead["p_size"]) / lead["measured"]
    lead["log_floor"] += (math.log(noise_floor(power)) - lead["log_floor"]) / lead["measured"]


@kernel()
def measure(
    leads: Records,
    slope: Floats,
    power: Floats,
    weights: Floats,
    last: float,
    n: int,
    llr: float,
    certainty: float,
    ventricular: float,
    paced: float,
) -> tuple[float, float, float, float, int, bool, bool, bool]:
    """Measure the beat near step `n` of the latest scan, and learn from it.

    `weights` are those of `history`, and the last beat was at step `last`. The other four are the
    network's view of the candidate. Everything learns from the network's class and not from the
    revised one, so that the history cannot confirm itself.

    Returns:
        Its exact step, height and width in steps; the probability that it is ventricular, and its
        class; whether it is reliable; whether it may be timed on the wrong peak; and whether the
        quality index is now positive.
    """
    lead = leads[0]
    power, block = power[: (LENGTH - lead["offset"]) // BLOCK], (n - lead["offset"]) // BLOCK
    # In a tachycardia a beat lies among other beats; only what fails to repeat is noise.
    snr = snr_at(power, block) / lead["aperiodic"]
    label = class_by_shape(certainty, ventricular, paced)
    reliable = certainty > _RELIABLE_CERTAINTY and (snr > _RELIABLE_SNR or label == VENTRICULAR)
    usual = reliable and label in (NORMAL, PACED)
    step, height, displaced = locate(lead["fiducial"], slope, n, last, ventricular < 0.5, usual)
    interval = (step - last) / HZ
    shapes = lead["shapes"]
    shape, beat, likeness = assign(shapes, slope, step)
    revised = revise(lead["history"], shapes, shape, beat, interval, ventricular, weights)
    weight = certainty * (1.0 if reliable else _DOUBTFUL_WEIGHT)
    learn(shapes, shape, beat, likeness, interval, weight, ventricular)
    moved = recentre(shapes["all"][shape]) if reliable else 0
    if shape == shapes["dominant"]:  # beats are found at its centre, and keep their marks
        lead["fiducial"]["offset"] -= moved
    if usual:
        lead["paced"] = paced * (1 - ventricular) > _MAYBE_PACED
        _learn_surroundings(lead, power, block)
    sure = reliable and certainty * (1 - ventricular) > _SURE and shape == shapes["dominant"]
    lead["sure_beats"] = lead["sure_beats"] + 1 if sure else 0
    lead["last_llr"], lead["last_certainty"] = llr, certainty
    lead["last_ventricular"], lead["last_paced"] = ventricular, paced
    note_beat(lead["quality"], slope, step, snr, certainty)
    label = class_by_timing(
        lead["prematurity"], class_by_shape(certainty, revised, paced), interval
    )
    width = qrs_width(slope, int(step + 0.5))
    return step, height, width, revised, label, reliable, displaced, lead["quality"]["value"] > 0
