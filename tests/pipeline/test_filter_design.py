import numpy as np
import pytest
from scipy import signal

from pulsetrace._filter_design import butterworth, notch, response

RATE = 250.0
HZ = np.linspace(0.01, 124.9, 500)


@pytest.mark.parametrize("order", [2, 4, 8])
@pytest.mark.parametrize(
    ("edges", "band"),
    [(45.0, "lowpass"), (0.05, "highpass"), ((8.0, 22.0), "bandpass"), ((0.5, 100.0), "bandpass")],
)
def test_butterworth_is_scipys(order, edges, band):
    theirs = signal.butter(order, edges, band, fs=RATE, output="sos")
    expected = signal.sosfreqz(theirs, HZ, fs=RATE)[1]
    assert response(butterworth(order, edges, band, RATE), HZ, RATE) == pytest.approx(
        expected, abs=1e-7
    )


def test_notch_is_scipys():
    assert notch(50, 6, RATE)[0] == pytest.approx(np.concatenate(signal.iirnotch(50, 50 / 6, RATE)))
