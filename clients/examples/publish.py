"""Send a minute of simulated ECG: python publish.py [ws://, http:// or mqtt:// URL]"""

import os
import sys

from pulsetrace import Chunk, simulate
from pulsetrace_client import Publisher

url = sys.argv[1] if len(sys.argv) > 1 else "ws://127.0.0.1:8000"
ecg = simulate.ecg(simulate.beat_times(60, bpm=72), 60, 250)

with Publisher(url, token=os.environ.get("PULSETRACE_TOKEN")) as publisher:
    for second in ecg.reshape(60, 250):
        chunk = Chunk(bed="example", channel="II", kind="ecg", rate=250, unit="mV", samples=second)
        publisher.send(chunk)
print("every chunk was acknowledged")
