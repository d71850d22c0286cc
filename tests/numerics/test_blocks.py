"""How work is shared out among threads."""

import threading

import pytest

from surveyint.numerics import blocks
from surveyint.numerics.blocks import in_parallel


@pytest.fixture(autouse=True)
def _three_cores(monkeypatch):
    monkeypatch.setattr(blocks, "thread_allowance", lambda: 3)


def all_at_once(count):
    """Fails unless that many tasks are under way together."""
    barrier = threading.Barrier(count, timeout=30)
    return sorted(in_parallel(lambda _: barrier.wait(), range(count)))


def test_a_task_keeps_to_its_thread_while_every_core_is_busy():
    barrier = threading.Barrier(3, timeout=30)

    def task(_):
        threads = in_parallel(lambda _: threading.get_ident(), range(5))
        barrier.wait()
        return set(threads) == {threading.get_ident()}

    assert in_parallel(task, range(3)) == [True] * 3


def test_a_task_spreads_its_work_over_the_idle_cores():
    assert in_parallel(lambda busy: busy and all_at_once(2), [True, False]) == [[0, 1], False]


def test_the_cores_come_back_as_the_tasks_run_out():
    team = blocks._Team(4)
    extras = [team.extra]
    for _ in range(4):
        team.finish(1)
        extras.append(team.extra)
    assert extras == [2, 2, 1, 0, 0]


def test_the_first_error_is_raised_and_the_cores_come_back():
    with pytest.raises(KeyError, match="2"):
        in_parallel({0: 0, 1: 1}.__getitem__, range(50))
    assert all_at_once(3) == [0, 1, 2]
