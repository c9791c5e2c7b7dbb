import threading
import time
from contextlib import closing
from functools import partial
from itertools import count
from pathlib import Path

import pytest

import smc
from smc.execution.threads import ThreadRunner
from tests.execution.cases import CASES, check

QUEUE = Path(__file__).parents[2] / "models/queue.ctmc"


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[2])
def test_a_seed_gives_the_same_result_on_any_number_of_threads(case):
    assert check(case, jobs=1) == check(case, jobs=3)


def test_another_seed_gives_another_result():
    assert check(CASES[0])["steps"] != check(CASES[0], seed=2)["steps"]


def test_results_come_in_order_even_if_they_finish_out_of_it():
    second_done = threading.Event()

    def first(simulator, poll):
        return second_done.wait(30) and "first"

    def second(simulator, poll):
        second_done.set()
        return "second"

    with closing(ThreadRunner(2)) as runner:
        assert list(runner.ordered(None, [first, second], lambda: None)) == ["first", "second"]


def test_closing_the_results_ends_the_tasks_that_still_run():
    started, ended = [], []

    def task(number, simulator, poll):
        started.append(number)
        try:
            while number:
                poll()
                time.sleep(0.001)
        finally:
            ended.append(number)

    with closing(ThreadRunner(2)) as runner:
        results = runner.ordered(None, (partial(task, number) for number in count()), lambda: None)
        next(results)
        results.close()
    assert sorted(started) == sorted(ended)
    assert len(started) <= 4


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("formula", ["P=? [ F<=1e15 n>K-0.5 & n<1 ]", "R{1}=? [ C<=1e15 ]"])
def test_a_timeout_ends_even_a_single_endless_path(formula, jobs):
    result = smc.load(QUEUE).check(formula, timeout=0.3, max_steps=2**53, jobs=jobs)
    assert (result.status, result.samples) == ("undecided", 0)
    assert "--timeout" in result.reason
