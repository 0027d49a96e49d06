import os
import time
from pathlib import Path

import pytest

from core.errors import InputError
from store.errors import ServiceError
from worker.runtime.child import Child, answer_calls

PLENTY = 2**30


def misbehave(call):
    match call.request["act"]:
        case "refuse":
            raise InputError("is wrong", "size")
        case "crash":
            os.kill(os.getpid(), 9)
        case "hang":
            time.sleep(600)
        case "swell":
            held = b"x" * 400 * 2**20
            time.sleep(len(held))
        case "listen":
            call.note({"ready": True})
            while "word" not in call.controls:
                time.sleep(0.01)
            return call.controls["word"]
    return os.getpid()


@pytest.fixture(scope="module")
def child():
    child = Child("tests.worker.test_child", {"PYTHONPATH": str(Path(__file__).parents[2])})
    yield child
    child.close()


def test_the_child_stays_warm_after_a_refusal(child):
    pid = child.call({"act": "pid"}, 60, PLENTY)
    with pytest.raises(ServiceError, match="size: is wrong") as raised:
        child.call({"act": "refuse"}, 60, PLENTY)
    assert (raised.value.failure.code, raised.value.failure.field) == ("invalid_input", "size")
    assert child.call({"act": "pid"}, 60, PLENTY) == pid


def test_notes_and_controls_pass_during_a_call(child):
    assert child.call({"act": "listen"}, 60, PLENTY, lambda note: note and child.control(word="go")) == "go"


@pytest.mark.parametrize(
    ("act", "seconds", "code"),
    [("crash", 60, "crashed"), ("hang", 0.2, "time_limit"), ("swell", 60, "memory_limit")],
)
def test_a_child_that_misbehaves_is_replaced(child, act, seconds, code):
    pid = child.call({"act": "pid"}, 60, PLENTY)
    with pytest.raises(ServiceError) as raised:
        child.call({"act": act}, seconds, 300 * 2**20)
    assert raised.value.failure.code == code
    assert child.call({"act": "pid"}, 60, PLENTY) != pid


if __name__ == "__main__":
    answer_calls(misbehave)
