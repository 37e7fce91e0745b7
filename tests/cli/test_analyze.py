import csv
import json
import os
import select
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from pulsetrace_service._cli import _read_ahead, analyze, main
from tests.recordings.samples import RR, ecg, ppg, rows, write
from tests.support import PULSETRACE, run_cli


@pytest.fixture
def cli(monkeypatch, capfd):
    """Runs the command in this process, which spares loading the estimators each time."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["pulsetrace", *map(str, arguments)])
        try:
            main()
            failure = None
        except SystemExit as stop:
            failure = stop.code
        out, err = capfd.readouterr()
        return out, err, failure

    return run


@pytest.fixture
def two_channels(tmp_path):
    t = np.arange(40 * 125) / 125
    return write(tmp_path, ["time,II,Pleth", *rows(t, ecg(40, 125), ppg(40))], "ward 3.csv")


def parsed(out):
    return [json.loads(line) for line in out.splitlines()]


def test_updates_on_stdout_and_inferences_on_stderr(cli, two_channels):
    out, err, failure = cli("analyze", two_channels, "--only", "rate")
    last = {it["channel"]: it for it in parsed(out)}
    assert failure is None
    assert {(it["type"], it["bed"]) for it in parsed(out)} == {("rate", "ward 3")}
    assert [last[name]["bpm"] for name in ("II", "Pleth")] == pytest.approx([72, 72], abs=4)
    assert "II: rate 125 Hz, inferred from time as s" in err
    assert "Pleth: kind ppg" in err


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_several_files_are_beds_in_turn_and_a_bad_one_stops_no_other(
    cli, tmp_path, two_channels, monkeypatch, platform
):
    monkeypatch.setattr(_read_ahead, "sys", SimpleNamespace(platform=platform))
    (tmp_path / "again").mkdir()
    first, twin = (write(folder, RR, "a.txt") for folder in (tmp_path, tmp_path / "again"))
    flags = ["--only", "beat", "--set", "rr:hrv.window_s=30"]
    out, err, failure = cli("analyze", first, tmp_path / "none.txt", two_channels, twin, *flags)
    alone = parsed(cli("analyze", first, *flags)[0])
    second = parsed(out)[-1]["bed"]
    assert second != "a"
    assert parsed(out) == alone + [it | {"bed": second} for it in alone]
    assert "none.txt" in err
    assert "ward 3.csv: --set names 'rr'" in err
    assert failure == "pulsetrace: 2 of 4 files could not be analysed"


def test_a_pair_brings_its_channels_in(cli, two_channels):
    flags = ["--channel", "II", "--pair", "ii,pleth", "--only", "coherence"]
    out, _, _ = cli("analyze", two_channels, *flags)
    assert {(it["channel"], it["with"]) for it in parsed(out)} == {("II", "Pleth")}


def test_settings_and_alarm_limits_take_effect(cli, tmp_path):
    flags = ["--set", "alarms.rate_high=55", "--set", "rr:hrv.lf_band=0.05,0.14"]
    updates = parsed(cli("analyze", write(tmp_path, RR), "--only", "alarm,hrv", *flags)[0])
    assert "rate_high" in {it.get("name") for it in updates}
    assert [it for it in updates if it["type"] == "hrv"][-1]["bands"]["lf"] == [0.05, 0.14]


def test_csv_holds_the_same_numbers_and_no_formula(cli, tmp_path):
    path, output = write(tmp_path, RR), tmp_path / "out.csv"
    updates = parsed(cli("analyze", path, "--only", "beat,hrv")[0])
    cli("analyze", path, "--only", "beat,hrv", "--bed", "=cmd()", "-o", output)
    with output.open(newline="") as file:
        table = list(csv.DictReader(file))
    for field in ("t", "rr_ms", "lf"):
        assert [float(it[field]) if it[field] else None for it in table] == [
            it.get(field) for it in updates
        ]
    assert {it["bed"] for it in table} == {"'=cmd()"}


def test_a_files_marks_are_listed_and_printed(cli, tmp_path):
    notes = np.where(np.arange(RR.size) == 50, "stood up", "")
    path = write(tmp_path, ["time,rr,event", *rows(1.7e9 + np.cumsum(RR) / 1000, RR, notes)])
    t = RR[:50].sum() / 1000
    out, _, _ = cli("info", path)
    assert "format: delimited text" in out
    assert "start: 2023-11-1" in out
    assert [f"{t:.3f}", "s", "-", "stood", "up"] in map(str.split, out.splitlines())
    out, _, _ = cli("analyze", path, "--only", "mark")
    (mark,) = map(json.loads, out.splitlines())
    assert (mark["type"], mark["text"], mark["t"]) == ("mark", "stood up", t)
    assert mark["time"] == pytest.approx(1.7e9 + t, abs=1e-3)
    assert "stood up" not in cli("analyze", path, "--only", "beat")[0]


@pytest.mark.parametrize("only", [[], ["--only", ",".join(sorted(analyze._CHANNEL_TYPES))]])
def test_long_chunks_of_a_lone_channel_change_no_update(cli, tmp_path, monkeypatch, only):
    t, wave = np.arange(120 * 125) / 125, ecg(120, 125)
    kept = (t < 73.3) | ((t > 75.1) & (t < 78)) | (t > 93.7)
    notes = np.where(t == 42, "stood up", "")
    path = write(tmp_path, ["time,II,event", *rows(1.7e9 + t[kept], wave[kept], notes[kept])])
    out, _, _ = cli("analyze", path, *only)
    assert {"gap", "hrv", "beat" if only else "mark"} <= {it["type"] for it in parsed(out)}
    monkeypatch.setattr(analyze, "_chunk_s", lambda *_: 1.0)
    assert parsed(out) == parsed(cli("analyze", path, *only)[0])


def test_info(cli, two_channels):
    out, _, _ = cli("info", two_channels)
    assert "ward 3.csv: 40.0 s (0:00:40)" in out
    assert ["Pleth", "ppg", "125", "Hz", "-", "5000", "samples"] in map(str.split, out.splitlines())
    assert "II: kind ecg, inferred from its name" in out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--channel", "V5"], "--channel takes II, Pleth"),
        (["--kind", "heart"], "--kind must be"),
        (["--rate", "-1"], "--rate must be"),
        (["--rate", "5"], "from 50 to"),
        (["--only", "rates"], "no type 'rates'"),
        (["--pair", "II"], "A,B"),
        (["--pair", "II,ABP"], "'ABP'"),
        (["--set", "hrv.nothing=1"], "unknown setting"),
        (["--set", "V5:heart.neonatal=true"], "'V5'"),
        (["--set", "neonatal"], "GROUP.NAME=VALUE"),
        (["--bed", "*"], "reserved"),
    ],
)
def test_bad_flags_name_the_cause(cli, two_channels, flags, cause):
    out, err, failure = cli("analyze", two_channels, *flags)
    assert failure
    assert not out
    assert cause in f"{err}{failure}"


def test_the_recording_is_not_overwritten(cli, two_channels):
    before = two_channels.read_bytes()
    assert "itself" in cli("analyze", two_channels, "-o", two_channels)[2]
    assert two_channels.read_bytes() == before


def test_an_error_is_one_line_and_a_failing_exit(tmp_path):
    done = run_cli("analyze", tmp_path / "absent.edf")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr == "pulsetrace: absent.edf: No such file or directory\n"


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_long_work_shows_progress_on_a_terminal(tmp_path):
    import termios

    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = [*PULSETRACE, "analyze", write(tmp_path, np.tile(RR, 100)), "--only", "hrv"]
    # Unread output holds the command up, so the work is long on any machine.
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal) as process:
        shown = b""
        while b"% |" not in shown and process.stdout.readline():
            shown += _available(screen)
            select.select([screen], [], [], 0.001)
        process.kill()
    os.close(screen)
    os.close(terminal)
    assert b"analyzing" in shown


def _available(screen):
    return os.read(screen, 4096) if select.select([screen], [], [], 0)[0] else b""
