"""Steps that only pass bytes on, in phases as a cone's sweeps do. The JSON file in SWEEPS says how many."""

import json
import os
import time
from pathlib import Path

import numpy as np

from core import pipeline
from core.steps import OutdatedStepError, SlabSlices, Step

ROOT = Path(__file__).parents[2]
LEFT_BEHIND = []


def environment(plan_file):
    return {"PYTHONPATH": f"{Path(__file__).parent / 'planned'}:{ROOT}", "SWEEPS": str(plan_file)}


def first(job, attempt):
    plan = json.loads((path := Path(os.environ["SWEEPS"])).read_text())
    path.write_text(json.dumps(plan | {"outdated": False}))
    phases, slabs = plan["phases"], plan["slabs"]

    def shown(phase, slab):
        """Every third phase's files are a coarse slice each."""
        form = {"shape": (1, 1), "rows": (0, 2), "columns": (0, 2), "shrink": 2}
        slices = SlabSlices(first=slab, planes=[0], **form, is_final=phase == phases - 1)
        return {} if phase % 3 else {"slices": slices.model_dump()}

    steps = [
        Step(
            kind="sweep",
            arguments=plan | {"phase": phase, "slab": slab} | shown(phase, slab),
            phase=phase,
            bulk=True,
        )
        for phase in range(phases)
        for slab in range(slabs)
    ]
    steps = [*steps, Step(kind="gather", phase=phases)]
    return pipeline.StepOutput({}, then=[step.model_copy(update={"share": 1 / len(steps)}) for step in steps])


def sweep(job, attempt):
    """Its file counts up from the one before it. Its report lists when and where its slab's steps ran."""
    own, began = attempt.arguments, time.time()
    if own.get("outdated"):
        raise OutdatedStepError
    assert job.reader.plan.slices
    LEFT_BEHIND.append(b"x" * own.get("leaves", 0))
    before = attempt.earlier[1 + own["slab"]] if own["phase"] else None
    values = (
        before.read(0, own["values"], "<f4") if before else np.full(own["values"], 1000 * own["slab"], "<f4")
    )
    values += 1
    values.tofile(attempt.folder / "values")
    time.sleep(own.get("seconds", 0))
    runs = [*(before.report["runs"] if before else []), (began, time.time(), os.getpid())]
    return pipeline.StepOutput({"runs": runs}, path=attempt.folder / "values")


def gather(job, attempt):
    ends = [int(each.read(4 * (each.arguments["values"] - 1), 1, "<f4")[0]) for each in attempt.earlier[1:]]
    report = {"ends": ends, "runs": [each.report["runs"] for each in attempt.earlier[1:]]}
    image = np.eye(*job.reader.plan.shape[-2:], dtype=np.float32)
    return pipeline.Volume([image] * job.reader.plan.slices, image, report, [], 0)


STEPS = {"reconstruct": first, "sweep": sweep, "gather": gather}
