import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsetrace.recordings import ChannelInfo, RecordingError, open_recording
from tests.recordings.samples import ecg, gaps, ppg, rows, spans, values, write

RATE = 130.16
ECG = ecg(60, RATE)
T = np.arange(ECG.size) / RATE
START = datetime(2024, 1, 15, 23, 59, 40)

CLOCKS = {
    "seconds": ("time", [f"{t:.6f}" for t in T]),
    "whole ms": ("time", np.round(T * 1000).astype(int)),
    "ms by title": ("Time [ms]", np.round(T * 1000, 3)),
    "Unix seconds": ("timestamp", [f"{1705309200 + t:.4f}" for t in T]),
    "Unix ms": ("timestamp", 1_705_309_200_000 + np.round(T * 1e3).astype(int)),
    "Unix ns": ("time", 1_705_309_200 * 10**9 + np.round(T * 1e9).astype(int)),
    "dates": ("when", [(START + timedelta(seconds=t)).isoformat(" ") for t in T]),
    "time of day": ("when", [f"{START + timedelta(seconds=t):%T.%f}"[:-3] for t in T]),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_rate_and_a_dropout_come_from_any_clock(tmp_path, clock):
    title, stamps = CLOCKS[clock]
    lines = rows(stamps, ECG)
    recording = open_recording(write(tmp_path, [f"{title},ECG (mV)", *lines[:2000], *lines[2400:]]))
    assert recording.channels == (ChannelInfo("ECG", "ecg", RATE, "mV"),)
    assert values(recording).tolist() == np.delete(ECG, np.s_[2000:2400]).tolist()
    np.testing.assert_allclose(gaps(recording), [(2000 / RATE, 400 / RATE)])


def disturbed(how):
    rng, t = np.random.default_rng(1), T.copy()
    packet = np.arange(T.size) // 73
    if how == "jitter":
        t += rng.normal(0, 0.02, t.size)
    elif how == "packets":
        t = (packet + 1) * 73 / RATE + rng.uniform(0, 0.1, packet[-1] + 1)[packet]
    elif how == "bursts":
        t = (packet + 1) * 73 / RATE + np.arange(T.size) % 73 * 1e-5
    elif how == "filled in for each packet":
        t += rng.uniform(0, 0.05, packet[-1] + 1)[packet]
    elif how == "whole seconds":
        t = np.floor(t)
    elif how == "stall":
        t[1000:1400] = t[1400]
    elif how == "strays":
        t[[0, 500, 900, -1]] += [-1000, -5, 7, 1000]
    elif how == "set back":
        t[1500:] -= 4
    elif how == "set back for a while":
        t[1000:2000] -= 4
    return np.round(1_705_309_200 + t, 5)


DISTURBANCES = ["jitter", "packets", "bursts", "filled in for each packet", "whole seconds"]
DISTURBANCES += ["stall", "strays", "set back", "set back for a while"]


@pytest.mark.parametrize("how", DISTURBANCES)
def test_unruly_stamps_reorder_nothing_and_hide_no_dropout(tmp_path, how):
    lines = ["time,ecg", *rows(disturbed(how), ECG)]
    recording = open_recording(write(tmp_path, lines))
    assert recording.channels[0].rate == pytest.approx(RATE, rel=0.003)
    assert values(recording).tolist() == ECG.tolist()
    assert gaps(recording) == []

    first, lost = 73 * 60, 73 * 8
    recording = open_recording(write(tmp_path, [*lines[: first + 1], *lines[first + lost + 1 :]]))
    assert recording.channels[0].rate == pytest.approx(RATE, rel=0.005)
    np.testing.assert_allclose(gaps(recording), [(first / RATE, lost / RATE)], atol=0.3)


def test_an_exact_clock_shows_every_lost_sample(tmp_path):
    kept = np.flatnonzero(np.random.default_rng(2).random(T.size) > 0.03)
    recording = open_recording(write(tmp_path, ["time,ecg", *rows(T[kept], ECG[kept])]))
    assert recording.channels[0].rate == RATE
    placed = [round(it.t * RATE) + np.arange(it.samples.size) for it in spans(recording)]
    assert np.concatenate(placed).tolist() == kept.tolist()


def test_sparse_columns_do_not_disturb_a_waveform(tmp_path):
    extra = [",72,833" if row % 108 == 107 else ",," for row in range(T.size)]
    lines = ["time,ecg,hr,rr", *map(str.__add__, rows(CLOCKS["Unix ns"][1], ECG), extra)]
    path = write(tmp_path, lines)
    assert open_recording(path).channels == (ChannelInfo("ecg", "ecg", RATE, None),)
    assert set(values(open_recording(path, channels=["rr"]))) == {833}


def test_channels_of_two_rates_share_a_table_and_stay_in_step(tmp_path):
    fast, slow = ecg(20, 250), ppg(20, 125)
    halves = [slow[row // 2] if row % 2 == 0 else "" for row in range(fast.size)]
    lines = ["t,Lead II,Pleth", *rows(np.arange(fast.size) / 250, fast, halves)]
    recording = open_recording(write(tmp_path, lines))
    assert [(it.kind, it.rate) for it in recording.channels] == [("ecg", 250), ("ppg", 125)]
    assert values(recording, "Pleth").tolist() == slow.tolist()
    starts = [(it.index / it.rate, it.channel) for it in recording.chunks("bed")]
    assert starts == [(second, name) for second in range(20) for name in ("Lead II", "Pleth")]


def test_missing_samples_keep_their_place(tmp_path):
    cells = ECG.astype(object)
    cells[[0, 10, 11, 12, 13]] = ["", "NaN", "n/a", "#DIV/0!", "-"]
    expected = np.where(np.isin(np.arange(ECG.size), [0, 10, 11, 12, 13]), np.nan, ECG)
    recording = open_recording(write(tmp_path, ["time,ecg", *rows(T, cells)]))
    np.testing.assert_array_equal(values(recording), expected)


def test_a_bare_column_asks_for_kind_and_rate(tmp_path):
    microvolts = np.round(-1000 * ECG).astype(int)
    path = write(tmp_path, microvolts, end="\r\n")
    with pytest.raises(RecordingError, match="--rate HZ and --kind"):
        open_recording(path)
    recording = open_recording(path, kind="ecg", rate=RATE, unit="uV")
    assert recording.channels == (ChannelInfo("ecg", "ecg", RATE, "uV"),)
    assert values(recording).tolist() == microvolts.tolist()


def test_only_an_ecg_is_known_by_its_shape(tmp_path):
    lines = ["Name,", "Sample Rate,130.16 hertz", "Unit,µV", "", *ECG]
    recording = open_recording(write(tmp_path, lines))
    assert [(it.kind, it.rate) for it in recording.channels] == [("ecg", RATE)]
    with pytest.raises(RecordingError, match="--kind"):
        open_recording(write(tmp_path, ["time,value", *rows(T, ppg(60, RATE))]))


def test_a_clock_that_steps_by_one_may_be_sample_numbers(tmp_path):
    path = write(tmp_path, ["time,ecg", *rows(range(ECG.size), ECG)])
    with pytest.raises(RecordingError, match="--rate"):
        open_recording(path)
    assert open_recording(path, rate=RATE).duration_s == pytest.approx(60, abs=0.01)


def test_the_sensors_clock_is_preferred_to_the_phones(tmp_path):
    header = "Phone timestamp;sensor timestamp [ns];ecg [uV]"
    sensor = 599_616_000 * 10**9 + np.round(T * 1e9).astype(int)
    lines = [header, *rows(disturbed("packets"), sensor, ECG, separator=";")]
    assert open_recording(write(tmp_path, lines)).channels[0].rate == RATE


def test_choosing_channels(tmp_path):
    path = write(tmp_path, ["time,II,II,tremor", *rows(T, ECG, -ECG, np.sin(30 * T))])
    kinds = {it.name: it.kind for it in open_recording(path).channels}
    assert kinds == {"II": "ecg", "II-2": "ecg", "tremor": "signal"}
    assert [it.name for it in open_recording(path, channels=["TREMOR"]).channels] == ["tremor"]
    with pytest.raises(RecordingError, match="--channel takes II, II-2, tremor"):
        open_recording(path, channels=["V5"])


@pytest.fixture(scope="module")
def broken(tmp_path_factory):
    lines = rows(T, ECG)
    return open_recording(write(tmp_path_factory.mktemp("x"), [*lines[:2000], *lines[2400:]]))


@given(seconds=st.floats(0.05, 20), start_s=st.floats(0, 59))
def test_any_cut_from_any_start_puts_samples_in_their_place(broken, seconds, start_s):
    expected = np.where((T >= 2000 / RATE) & (T < 2400 / RATE), np.nan, ECG)
    expected = expected[round(start_s * RATE) :]
    placed = np.full(expected.size, np.nan)
    for span in spans(broken, seconds=seconds, start_s=start_s):
        placed[round(span.t * RATE) :][: span.samples.size] = span.samples
    np.testing.assert_array_equal(placed, expected)


def test_a_longer_text_takes_no_more_memory(tmp_path):
    def peak(count):
        path = write(tmp_path, ["time,ecg", *rows(np.arange(count) / 250, np.resize(ECG, count))])
        tracemalloc.start()
        assert sum(it.samples.size for it in open_recording(path).chunks("bed")) == count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(280_000) < 1.15 * peak(70_000)


@given(
    content=st.binary(max_size=300)
    | st.text('0123456789.,;:-e \t\n"#rt', max_size=300).map(str.encode)
)
def test_any_bytes_are_read_or_refused_in_one_line(tmp_path_factory, content):
    (path := tmp_path_factory.mktemp("any") / "file.txt").write_bytes(content)
    try:
        assert list(open_recording(path).chunks("bed"))
    except RecordingError as error:
        assert "\n" not in str(error)
