"""Reading the dashboard as a user would."""

from urllib.parse import urlencode

from playwright.sync_api import expect

from tests.support import wait_for

_INKED_SHARE = """(canvas, [tone, opacity]) => {
    const {width, height} = canvas;
    if (!width || !height) return 0;
    const hex = getComputedStyle(canvas).getPropertyValue(`--${tone}`);
    const wanted = [1, 3, 5].map((at) => Number.parseInt(hex.slice(at, at + 2), 16));
    const {data} = canvas.getContext("2d").getImageData(0, 0, width, height);
    const columns = new Set();
    for (let at = 0; at < data.length; at += 4) {
        const same = wanted.every((part, i) => Math.abs(data[at + i] - part) < 30);
        if (same && data[at + 3] > 255 * opacity) columns.add((at / 4) % width);
    }
    return columns.size / width;
}"""


def open_bed(page, service, name):
    page.goto(f"{service.url}/#/?{urlencode({'bed': name})}")
    expect(page.locator("h1")).to_have_text(name)


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def vital(within, key, part="value"):
    return within.locator(f'[data-vital="{key}"] .{part}')


def wait_for_ink(holder, tone, share, opacity=0.5):
    """Wait until a share of the columns of a canvas hold a colour of the style sheet."""
    canvas = holder.locator("canvas")
    wait_for(lambda: canvas.evaluate(_INKED_SHARE, [tone, opacity]) >= share, f"{tone} in {holder}")
