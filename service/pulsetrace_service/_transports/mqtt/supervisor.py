"""Runs a program until standard input closes, as it does however the parent process ends."""

import os
import subprocess
import sys
import threading
from contextlib import suppress

GRACE_S = 10


def _stop_at_end_of_input(child: subprocess.Popen[bytes]) -> None:
    os.read(0, 1)
    child.terminate()
    try:
        child.wait(GRACE_S)
    except subprocess.TimeoutExpired:
        child.kill()


if __name__ == "__main__":
    if sys.platform == "linux":
        # On a busy machine the broker then waits its turn, and has more messages to each waking.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    program = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL)
    threading.Thread(target=_stop_at_end_of_input, args=(program,), daemon=True).start()
    sys.exit(program.wait())
