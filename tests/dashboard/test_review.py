"""Looking back: the strip, trends, addresses, methods, loading a file and printing."""

import re
from datetime import UTC, datetime

import numpy as np
import pytest
from playwright.sync_api import expect

from pulsetrace.simulate._arrhythmia import Episode, arrhythmia
from tests.dashboard.feeder import Feeder, chunks_between, signals
from tests.dashboard.screen import open_bed, press, vital, wait_for_ink
from tests.support import wait_for

PX_PER_MM = 96 / 25.4
START = datetime(2024, 3, 5, 22, 58, tzinfo=UTC).timestamp()  # 23:58 in the page's time zone
# For each column of a canvas, the mean height of what is drawn in a colour.
HEIGHTS = """(canvas, tone) => {
    const {width, height} = canvas;
    const hex = getComputedStyle(canvas).getPropertyValue(`--${tone}`);
    const wanted = [1, 3, 5].map((at) => Number.parseInt(hex.slice(at, at + 2), 16));
    const {data} = canvas.getContext("2d").getImageData(0, 0, width, height);
    return Array.from({length: width}, (_, x) => {
        const rows = [];
        for (let y = 60; y < height; y++) {
            const at = 4 * (y * width + x);
            const same = wanted.every((part, i) => Math.abs(data[at + i] - part) < 50);
            if (same && data[at + 3] > 100) rows.push(height - y);
        }
        return rows.length ? rows.reduce((a, b) => a + b) / rows.length : null;
    });
}"""
RECORD_TEXT = """
    window.written = new Set();
    const fillText = CanvasRenderingContext2D.prototype.fillText;
    CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
        written.add(text);
        fillText.call(this, text, ...place);
    };
"""


def store(api, bed, channels, seconds):
    """A closed bed that began at `START`."""
    chunks = [
        chunk | {"time": START + start}
        for start in range(0, seconds, 5)
        for chunk in chunks_between(bed, channels, start, start + 5)
    ]
    api.post("/ingest", json=chunks).raise_for_status()
    api.post(f"/beds/{bed}/close").raise_for_status()


def square_wave(height, unit):
    samples = height * (np.arange(60 * 250) % 250 < 125)
    return [{"channel": "II", "kind": "ecg", "rate": 250, "unit": unit, "samples": samples}]


def heights(holder, tone):
    return np.array(holder.locator("canvas").evaluate(HEIGHTS, tone), dtype=float)


def wait_for_squares(holder, period_mm, height_mm, px_per_mm=PX_PER_MM):
    def measured():
        trace = heights(holder, "ecg")[round(35 * px_per_mm) :]
        trace = trace[~np.isnan(trace)] if np.isnan(trace).mean() < 0.01 else np.zeros(1)
        low, high = np.percentile(trace, [20, 80])
        rises = np.flatnonzero(np.diff((trace > (low + high) / 2).astype(int)) == 1)
        found = rises.size > 1 and np.array([np.diff(rises).mean(), high - low]) / px_per_mm
        return found == pytest.approx([period_mm, height_mm], abs=0.3)

    wait_for(measured, f"squares of {period_mm} by {height_mm} mm")


def wait_for_text(page, pattern):
    def written():
        return any(re.search(pattern, text) for text in page.evaluate("[...written]"))

    wait_for(written, f"{pattern} on a canvas")


def wait_for_moment(page, t, within=0.05):
    def reached():
        found = re.search(r"[&?]t=([\d.]+)", page.evaluate("location.hash"))
        return found and abs(float(found[1]) - t) <= within

    wait_for(reached, f"the address to name {t} s")


def test_the_strip_is_true_to_scale_and_can_be_moved_and_measured(page, service, api):
    page.add_init_script(RECORD_TEXT)
    store(api, "a", square_wave(1000, "uV"), 60)
    page.goto(f"{service.url}/#/?bed=a&t=30")
    strip = page.locator(".strip")
    wait_for_squares(strip, 25, 10)
    wait_for_text(page, "^23:58:30$")
    page.get_by_label("Sweep speed").select_option("50")
    page.get_by_label("Gain").select_option("5")
    wait_for_squares(strip, 50, 5)
    for _ in range(2):
        strip.locator("canvas").press("+")
    wait_for_squares(strip, 100, 10)
    press(page, "200 %")

    def drag(right_mm, up_mm):
        box = strip.bounding_box()
        x, y = box["x"] + 150, box["y"] + 100
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + right_mm * PX_PER_MM, y - up_mm * PX_PER_MM, steps=3)
        page.mouse.up()

    drag(100, 0)
    wait_for_moment(page, 28)
    page.keyboard.press("ArrowRight")
    wait_for_moment(page, 28.5)
    press(page, "Calipers")
    reading = page.get_by_label("Measured")
    expect(reading).to_contain_text("1000 ms")
    drag(40, 6)
    expect(reading).to_have_text("800 ms · 75 bpm · +1.20 mV")
    page.keyboard.press("ArrowRight")
    expect(reading).to_contain_text("805 ms")
    page.keyboard.press("Escape")
    expect(reading).to_have_text("")
    expect(page.locator("h1")).to_have_text("a")


def test_fingers_drag_and_zoom_a_strip_that_says_it_has_no_unit(page, service, api):
    page.add_init_script(RECORD_TEXT)
    page.set_viewport_size({"width": 390, "height": 844})
    store(api, "a", square_wave(700, None), 60)
    page.goto(f"{service.url}/#/?bed=a&t=30")
    wait_for_text(page, "not calibrated")
    expect(page.get_by_label("Gain")).to_be_hidden()
    assert not any("mV" in text for text in page.evaluate("[...written]"))

    screen = page.context.new_cdp_session(page)
    y = page.locator(".strip").bounding_box()["y"] + 60

    def touch(*steps):
        for kind, xs in zip(["Start", "Move", "Move", "End"], [*steps, []], strict=True):
            points = [{"x": x, "y": y, "id": i} for i, x in enumerate(xs)]
            screen.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})

    touch([300], [250], [300 - 50 * PX_PER_MM])
    wait_for_moment(page, 32)
    touch([150, 250], [125, 275], [100, 300])
    expect(page.get_by_role("button", name="200 %")).to_be_visible()


def test_a_click_on_a_trend_goes_to_a_moment_that_survives_a_reload(page, service, api):
    page.add_init_script(RECORD_TEXT)
    store(api, "a", signals("ecg", "abp", bpm=lambda t: 60 if t < 120 else 100, seconds=300), 300)
    page.goto(f"{service.url}/#/?bed=a&span=300")
    rate = page.locator('[data-panel="rate"]')
    wait_for_ink(rate, "ecg", 0.6)
    wait_for_text(page, "^Time of day, Mar 5 to Mar 6$")
    wait_for_text(page, "^00:02$")
    left, right = 58, 24
    across = rate.locator("canvas").bounding_box()["width"] - left - right
    rate.locator("canvas").click(position={"x": left + across * 80 / 300, "y": 40})
    wait_for_moment(page, 80, within=1.5)
    page.reload()
    expect(page.locator(".badge")).to_have_text(re.compile(r"reviewing Mar 5 23:59:(1[89]|2[01])"))
    expect(vital(page, "rate")).to_have_text(re.compile(r"^(5[7-9]|6[0-3])$"))

    page.get_by_title("Go to a time").click()
    page.get_by_label("Time of day").fill("00:02")
    press(page, "Go")
    wait_for_moment(page, 240)
    expect(vital(page, "rate")).to_have_text(re.compile(r"^(9[5-9]|10[0-5])$"))

    press(page, "Trends")
    press(page, "All")
    press(page, "Show")
    drawn = {"abp ABP": "abp", "breathing": "resp", "rmssd": "lf", "poincare": "lf", "dfa": "text"}
    for panel, tone in drawn.items():
        wait_for_ink(page.locator(f'[data-panel="{panel}"]'), tone, 0.15)
    expect(page.locator('[data-panel="baroreflex"]')).to_be_visible()
    page.get_by_label("Plots show").select_option("1 h")
    expect(rate).to_contain_text("Median of 30 s")
    page.go_back()
    expect(page.locator(".badge")).to_have_text("Closed")


def test_beat_classes_and_the_rhythm_are_shown_and_printed(page, service, api):
    page.add_init_script(RECORD_TEXT)
    episodes = [Episode("regular", 20), Episode("asystole", 8), Episode("ectopy", 72)]
    lead = signals("ecg", seconds=1)[0] | {"samples": arrhythmia(episodes)[0].round(3)}
    store(api, "a", [lead], 100)
    page.goto(f"{service.url}/#/?bed=a&t=80")
    wait_for_text(page, "^V$")
    expect(vital(page, "rate", "rhythm")).to_have_text("Ectopic beats")
    page.locator(".events li", has_text="Asystole, raised").get_by_role("button").click()
    wait_for_moment(page, 25, within=3)

    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    paper = page.locator("#paper")
    expect(paper).to_contain_text(
        re.compile(r"Strip from Mar 5, 2024, 23:58:\d\d GMT\+1 · 25 mm/s")
    )
    expect(paper.locator("tr", has_text="Asystole, raised")).to_contain_text("Mar 5, 2024, 23:58:2")
    wait_for_ink(paper.locator(".trends figure").first, "ecg", 0.4)
    assert page.locator("button:visible, select:visible").count() == 0
    strip = paper.locator("canvas").first.bounding_box()
    assert strip["width"] / PX_PER_MM == pytest.approx(258, abs=0.3)
    assert len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True))) in (1, 2)


def test_an_inverted_pulse_is_drawn_upright(page, service, api):
    (pulse,) = signals("ppg", seconds=40)
    store(api, "up", [pulse], 40)
    store(api, "down", [pulse | {"samples": -pulse["samples"]}], 40)
    strips, sweeps = [], []
    for bed in ("up", "down"):
        page.goto(f"{service.url}/#/?bed={bed}&t=30")
        expect(page.locator("h1")).to_have_text(bed)
        expect(vital(page, "rate")).to_have_text(re.compile(r"^\d\d$"))
        wait_for_ink(page.locator(".strip"), "ppg", 0.9)
        strips.append(heights(page.locator(".strip"), "ppg"))
        press(page, "Back to live")
        wait_for_ink(page.locator(".channel-row"), "ppg", 0.9)
        sweeps.append(heights(page.locator(".channel-row"), "ppg"))
    expect(page.locator(".channel-row .scale")).to_contain_text("inverted, drawn upright")
    both = ~np.isnan(strips).any(axis=0)
    assert np.corrcoef(np.array(strips)[:, both])[0, 1] > 0.95
    # Sweeps need not be in step, but a pulse's peaks are narrow and its troughs wide.
    assert all(np.nanmean(it) > np.nanmedian(it) for it in sweeps)


def test_a_live_trace_is_frozen_by_the_button_or_a_click(page, service, api):
    def frozen_seconds_ago():
        found = wait_for(lambda: re.search(r"t=([\d.]+)", page.evaluate("location.hash")), "t")
        wait_for_ink(page.locator(".strip"), "ecg", 0.4)
        return newest - float(found[1])

    with Feeder(service.url, {"a": signals("ecg")}, head_start=60) as feeder:
        open_bed(page, service, "a")
        wait_for_ink(page.locator(".channel-row"), "ecg", 0.9)
        feeder.stop()
        newest = api.get("/beds/a").json()["t"]
        expect(vital(page, "rate")).to_have_text("– –")
        scale = page.locator(".channel-row .scale")
        seconds = int(scale.inner_text().split()[-2])
        press(page, "Freeze")
        half = (page.locator(".strip").bounding_box()["width"] / PX_PER_MM - 8) / 25 / 2
        assert frozen_seconds_ago() == pytest.approx(half, abs=0.2)

        press(page, "Unfreeze")
        wait_for(lambda: "t=" not in page.evaluate("location.hash"), "the live address")
        trace = page.locator(".channel-row canvas")
        expect(scale).to_contain_text(f"· {seconds} s")  # a hidden row has no width, and fewer
        across = (newest - seconds / 2) / seconds % 1
        trace.click(position={"x": across * (trace.bounding_box()["width"] - 1), "y": 30})
        assert frozen_seconds_ago() == pytest.approx(seconds / 2, abs=0.2)


def test_methods_are_chosen_and_other_settings_stay(page, service, api):
    kept = {"*": {"hrv.window_s": 120, "tracker.method": "mpf"}, "RR": {"hrv.correct": False}}
    api.patch("/beds/a/settings", json={"settings": kept}).raise_for_status()
    store(api, "a", signals("rr", seconds=20), 5)
    open_bed(page, service, "a")
    press(page, "Methods")
    expect(page.get_by_label("Rhythm tracker")).to_have_value("mpf")
    page.get_by_label("Rhythm tracker").select_option("")
    page.get_by_label("HRV spectrum").select_option("periodogram")
    page.get_by_label("Neonatal mode").select_option("true")
    page.get_by_label("HF band (Hz), from").fill("0.5")
    page.get_by_label("HF band (Hz), to").fill("0.2")
    press(page, "Save methods")
    expect(page.locator(".problem")).to_contain_text("hrv")
    page.get_by_label("HF band (Hz), to").fill("0.9")
    press(page, "Save methods")
    expect(page.get_by_role("dialog")).to_have_count(0)
    chosen = {"hrv.method": "periodogram", "hrv.hf_band": [0.5, 0.9], "heart.neonatal": True}
    wanted = kept | {"*": {"hrv.window_s": 120, **chosen}}
    assert api.get("/beds/a/settings").json()["settings"] == wanted

    press(page, "Methods")
    for menu in page.locator("dialog select[name]").all():
        name = menu.get_attribute("name")
        for value in menu.evaluate("it => [...it.options].map(({value}) => value)")[1:]:
            answer = api.patch("/beds/a/settings", json={"settings": {"*": {name: value}}})
            assert answer.is_success, f"the page offers {name}={value}"


def test_a_file_is_loaded_at_once_and_opens_for_review(page, service, api, tmp_path):
    file = tmp_path / "night.csv"
    np.savetxt(file, signals("rr")[0]["samples"], header="rr_ms", comments="")
    page.goto(service.url)
    with page.expect_file_chooser() as asked:
        press(page, "Load a file")
    asked.value.set_files(file)
    expect(page.locator(".replay .position")).to_contain_text("Finished")
    expect(page.locator(".badge")).to_contain_text("Not live: reviewing")
    expect(page.get_by_label("Plots show")).to_have_value("all")
    expect(vital(page, "rate")).to_have_text(re.compile(r"^(6[5-9]|7[0-5])$"))
    wait_for_ink(page.locator('[data-panel="rate"]'), "ecg", 0.6)
