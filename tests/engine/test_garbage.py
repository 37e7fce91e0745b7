import gc
import weakref

import pytest

from pulsetrace_service._runtime import garbage


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.fixture
def collect_at(monkeypatch):
    monkeypatch.setattr(garbage.time, "monotonic", lambda: 0.0)
    collector = garbage.Collector()

    def collect_at(now):
        monkeypatch.setattr(garbage.time, "monotonic", lambda: now)
        collector.collect_if_due()

    yield collect_at
    gc.unfreeze()
    gc.enable()


def test_new_garbage_goes_at_once_and_old_garbage_within_the_hour(collect_at):
    held = Cycle()
    new, old = weakref.ref(Cycle()), weakref.ref(held)
    collect_at(1)
    assert new() is None
    del held
    for second in range(2, 3600, 100):
        collect_at(second)
    assert old() is not None  # no walk through every bed's objects has held them up
    collect_at(3600)
    assert old() is None
