import subprocess
import sys

from pulsetrace._arrays import kernel
from pulsetrace._compile_events import on_compile
from tests.support import ROOT

# In a fresh process, so that no other test has loaded a kernel. It prints what warm-up missed.
UNLIKE_WARM_UP = """
import gc
import numpy as np
from numba.core.dispatcher import Dispatcher
from pulsetrace import KINDS, Chunk
from pulsetrace import _warm_up as warmup
from pulsetrace.simulate import Episode, arrhythmia
from pulsetrace_service._runtime.entries import decode, encode_chunk
from pulsetrace._internal.beds import Bed
from tests.engine.beds import signal

def loaded():
    kernels = [it for it in gc.get_objects() if issubclass(type(it), Dispatcher)]
    return {(it.__name__, types) for it in kernels for types in it.signatures}

warmup.warm_up()
warm, bed = loaded(), Bed("a")
noise = np.random.default_rng(0).normal(size=2500)
fast = [Episode("ventricular_tachycardia", 12, bpm=220), Episode("ventricular_fibrillation", 8)]
wave = [signal("ecg", 70), arrhythmia(fast, 250)[0], noise, np.full(999, np.nan), np.ones(2500)]
wave = np.concatenate([*wave, noise * 1e30])
for kind in KINDS:
    samples, rate = (800 + 200 * noise[:200], None) if kind == "rr" else (wave, 257.3)
    for part in np.array_split(samples, 3):
        chunk = Chunk(bed="a", channel=kind, kind=kind, rate=rate, samples=part)
        bed.receive(decode(encode_chunk(chunk)))
        bed.restore(bed.save())
print(len(warm) > 0, loaded() - warm)
"""


def test_a_default_bed_needs_no_kernel_that_warm_up_left_out():
    command = [sys.executable, "-c", UNLIKE_WARM_UP]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.strip() == "True set()", done.stderr


def test_compiling_is_noticed():
    noticed, double = [], kernel(cache=False)(lambda x: 2 * x)
    with on_compile(lambda _: noticed.append(True)):
        assert (double(1), double(2)) == (2, 4)
    assert noticed == [True]
