"""Learning over a grid of λ and atom counts, as in the paper's section 6.1."""

import json
import math
from collections.abc import Sequence
from itertools import product
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from core.arrays import Array, finite_plane
from core.compute import serial_blas
from core.errors import InputError
from core.figures import atoms_png
from core.learning import Checkpoint, Learned, check_training_shapes, learn
from core.learning.paper import MatrixModel, PaperModel, TensorModel, mean_approximation_error
from core.learning.paper.models import AtomCount, PaperLearning, Sparsity
from core.notices import Notice, distinct, from_stored
from core.options import Report
from core.progress import Progress, portion, silent
from core.studies.study import Study, table_files
from core.studies.trade_off import choices, edge_notices, sweep_plots

NO_REFERENCE = Notice.warning(
    "no_reference",
    "reference",
    "The MAE is on a training image, which flatters it. Give another image as reference.",
)

MAX_DICTIONARIES = 100
_MODELS = {"tensor": TensorModel, "matrix": MatrixModel}
_MEASURES = ("patches", "iterations", "objective", "squared_residual", "code_sum", "nonzeros", "density")


class Sweep(PaperLearning):
    """A dictionary is learned for every combination of `types`, `atoms` and `sparsities`."""

    types: tuple[Literal["tensor", "matrix"], ...] = Field(
        ("tensor", "matrix"), min_length=1, max_length=2, description="The formulations to compare."
    )
    atoms: tuple[AtomCount, ...] = Field(
        (100, 300), min_length=1, max_length=25, description="The atom counts s to try."
    )
    sparsities: tuple[Sparsity, ...] = Field(
        (0.1, 0.31623, 1.0, 3.1623, 10.0),
        min_length=1,
        max_length=25,
        description="The weights λ to try, for images scaled to a largest value of 1.",
    )
    seed: int = Field(0, ge=0, lt=2**32, description="The same seed and images give the same dictionaries.")

    @model_validator(mode="after")
    def _feasible(self) -> Self:
        count = math.prod(len(set(values)) for values in (self.types, self.atoms, self.sparsities))
        if count > MAX_DICTIONARIES:
            raise ValueError(
                f"this is {count} dictionaries, past the limit of {MAX_DICTIONARIES}; "
                "give fewer atoms or sparsities"
            )
        if self.patches < max(self.atoms):
            raise ValueError(
                f"{self.patches} patches cannot train {max(self.atoms)} atoms; ask for more patches"
            )
        return self

    def models(self) -> list[PaperModel]:
        """Every combination, once, in the table's order."""
        shared = {name: getattr(self, name) for name in (*PaperLearning.model_fields, "seed")}
        grid = product(dict.fromkeys(self.types), sorted(set(self.atoms)), sorted(set(self.sparsities)))
        return [_MODELS[kind](atoms=atoms, sparsity=sparsity, **shared) for kind, atoms, sparsity in grid]

    def largest_model(self) -> PaperModel:
        """The one that needs most memory. Training images that suit it suit all."""
        return max(self.models(), key=PaperModel.memory)

    def check_reference_shape(self, shape: Sequence[int]) -> None:
        try:
            check_training_shapes([shape], self.models()[0])
        except InputError as error:
            raise InputError(error.message, "reference") from None


def sweep(
    images: Sequence[ArrayLike],
    options: Sweep,
    reference: ArrayLike | None = None,
    progress: Progress = silent,
    checkpoint: Checkpoint | None = None,
) -> Study:
    """Learn and measure every dictionary. The MAE is on `reference`, or else on the first training image.

    `reference` is on the images' grey scale. A resumed sweep keeps the dictionaries that were finished.
    """
    models = options.models()
    check_training_shapes([np.shape(image) for image in images], models[0])
    probe = finite_plane(images[0], "images.0") if reference is None else finite_plane(reference, "reference")
    options.check_reference_shape(probe.shape)
    state = (checkpoint.load() if checkpoint else None) or {}
    share = 0.97 / len(models)
    for number, model in enumerate(models):
        if f"case_{number}" in state:
            continue
        stage = f"learning dictionary {number + 1} of {len(models)}"
        learned = learn(
            images, model, progress=portion(progress, number * share, (number + 1) * share, stage)
        )
        state[f"case_{number}"] = np.frombuffer(json.dumps(_case(model, learned, probe)).encode(), np.uint8)
        state[f"picture_{number}"] = np.frombuffer(atoms_png(learned.dictionary), np.uint8)
        if checkpoint:
            checkpoint.save(dict(state))

    progress(0.97, "drawing")
    cases = [json.loads(state[f"case_{number}"].tobytes()) for number in range(len(models))]
    rows = [case["row"] for case in cases]
    files = {**table_files(rows), **sweep_plots(rows, [case["history"] for case in cases])}
    files |= {row["picture"]: state[f"picture_{number}"].tobytes() for number, row in enumerate(rows)}
    # A checkpoint holds each case's notices under the key that release 0.1.0 gave them.
    notices = distinct(*(from_stored(case["warnings"]) for case in cases), edge_notices(rows))
    if reference is None:
        notices.append(NO_REFERENCE)
    progress(1.0, "done")
    report = {"sweep": options.model_dump(mode="json"), "table": rows, "chosen": choices(rows)}
    return Study(report, files, notices)


def _case(model: PaperModel, learned: Learned, probe: Array) -> Report:
    dictionary, report = learned.dictionary, learned.report
    with serial_blas():
        mae = mean_approximation_error(dictionary.arrays["atoms"], model.patch, probe)
    row = {
        "type": model.type,
        "atoms": model.atoms,
        "sparsity": model.sparsity,
        **{name: report[name] for name in _MEASURES},
        "mae": mae / dictionary.training.unit,
        "seconds": report["seconds"],
        "picture": f"atoms-{model.type}-{model.atoms}-{model.sparsity!r}.png",
    }
    history = {name: report["history"][name] for name in ("iteration", "objective")}
    return {"row": row, "history": history, "warnings": [each.model_dump() for each in learned.notices]}
