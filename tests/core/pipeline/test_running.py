"""Running a plan in turn, with steps that only pass on their names."""

import numpy as np
import pytest

from core import pipeline
from core.steps import Step, StoreBytes


def test_steps_get_what_lasts_follow_a_later_plan_and_leave_no_spent_file(tmp_path, monkeypatch):
    def named(name, phase, share=0.1, **options):
        return Step(kind="named", arguments={"name": name}, phase=phase, share=share, **options)

    plans = {
        "first": [named("plan", 1), named("rows", 1, lasting=True), named("guess", 2, 0.6)],
        "plan": [named("a", 0, 1), named("b", 4, 1), named("join", 5, 1)],
    }
    given, fractions, moved = {}, [], StoreBytes()

    def step(job, attempt):
        name = attempt.arguments.get("name", "first")
        attempt.progress(0, "")
        given[name] = [each.arguments["name"] for each in attempt.earlier[1:]]
        assert [chr(each.read(0, 1, "u1")[0]) for each in attempt.earlier[1:]] == [n[0] for n in given[name]]
        if name == "join":
            with pytest.raises(EOFError):
                attempt.earlier[0].read(4, 1, "<f4")
            return pipeline.Volume([], np.zeros(1), {}, [], 0)
        (path := attempt.folder / name).write_text(name)
        return pipeline.StepOutput({}, path=path, then=plans.get(name))

    monkeypatch.setitem(pipeline.STEPS, "reconstruct", step)
    monkeypatch.setitem(pipeline.STEPS, "named", step)
    pipeline.run_in_turn(None, tmp_path, lambda fraction, _: fractions.append(fraction), moved)
    assert [given[name] for name in ("rows", "a", "b", "join")] == [
        [],
        *(["rows", before] for before in ("plan", "a", "b")),
    ]
    assert fractions == pytest.approx([0, 0.2, 0.3, 0.4, 0.6, 0.8])
    assert {path.name for path in tmp_path.glob("*/*")} == {"first", "rows", "b"}
    assert moved == StoreBytes(read=6, written=15)
