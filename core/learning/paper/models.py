"""The paper's non-negative dictionaries (Soltani, Kilmer and Hansen, arXiv:1506.04954).

Both minimise ½‖Y − D * H‖² + λ‖H‖₁ over H ≥ 0 and D ≥ 0, with no atom longer than √(p r).
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from core.arrays import Array
from core.iteration import Checkpoint, History, Step, iterate
from core.learning.model import FEW_PATCHES, Fitted, ModelOptions
from core.learning.paper import admm, minibatch
from core.learning.paper.coder import Coder
from core.learning.patches import draw_patches
from core.notices import Notice
from core.options import Options, Report
from core.progress import Progress, portion
from core.quality.sparsity import density

NEGATIVE_VALUES = Notice.warning("negative_values", "images", "This model cannot represent negative values.")
TOO_SPARSE = Notice.warning(
    "too_sparse", "model.sparsity", "The codes explain less than half of the patches."
)

PatchSide = Annotated[int, Field(ge=2, le=32)]
AtomCount = Annotated[int, Field(ge=1, le=2000)]
Sparsity = Annotated[float, Field(ge=1e-3, le=1e4)]

_MEASURED_PATCHES = 1024
_Learner = admm.AdmmLearner | minibatch.MiniBatchLearner


class PaperLearning(Options):
    """How patches are drawn and fitted, whatever the atom count and λ. The defaults are the paper's."""

    patch: tuple[PatchSide, PatchSide] = Field((10, 10), description="Rows and columns of a patch, p and r.")
    patches: int = Field(52_934, ge=1, le=2_000_000, description="At most this many training patches, t.")
    solver: Literal["minibatch", "admm"] = Field(
        "minibatch", description="The fast learner, or the paper's Algorithm 1, which takes far longer."
    )
    iterations: int | None = Field(
        None,
        ge=1,
        le=100_000,
        description="Batches of 256 patches: by default one pass, and at least 200. "
        "For admm, the most iterations: 300 by default.",
    )
    rho: float = Field(100.0, ge=1e-3, le=1e6, description="admm: the penalty ρ.")
    tolerance: float = Field(1e-3, gt=0, le=1, description="admm: the bound ε of the four stopping tests.")


class PaperModel(PaperLearning, ModelOptions):
    """What the tensor and the matrix formulation share."""

    atoms: AtomCount = Field(300, description="How many atoms, s.")
    sparsity: Sparsity = Field(
        3.1623, description="The weight λ of the codes' sum, for images scaled to a largest value of 1."
    )

    @model_validator(mode="after")
    def _enough_patches(self) -> Self:
        if self.patches < self.atoms:
            raise ValueError(f"{self.patches} patches cannot train {self.atoms} atoms; ask for more patches")
        return self

    @property
    def patch_shape(self) -> tuple[int, int]:
        return self.patch

    @property
    @abstractmethod
    def tensor_shape(self) -> tuple[int, int, int]:
        """The shape of the dictionary D."""

    def memory(self) -> int:
        rows, count, length = self.tensor_shape
        pixels, shifted = rows * length, count * length
        common = 12 * self.patches * pixels + 64 * shifted * pixels + 4096 * shifted + 2**25
        if self.solver == "minibatch":
            return common
        return common + 8 * shifted * self.patches + admm.GROUP * shifted * (32 * count + 64 * admm.BLOCK)

    def fit(self, images: Sequence[Array], progress: Progress, checkpoint: Checkpoint | None) -> Fitted:
        rng = np.random.default_rng(self.seed)
        drawn = draw_patches(images, self.patch, self.patches, rng)
        rows, count, length = self.tensor_shape
        patches = drawn.reshape(len(drawn), rows, length)
        first = patches[rng.choice(len(patches), count, replace=len(patches) < count)].swapaxes(0, 1)
        learner: _Learner
        if self.solver == "admm":
            limit = self.iterations or 300
            learner = admm.AdmmLearner(patches, first, self.sparsity, self.rho, self.tolerance)
        else:
            limit = self.iterations or max(200, math.ceil(len(patches) / minibatch.BATCH))
            learner = minibatch.MiniBatchLearner(patches, first, self.sparsity, limit)
        history = _run(learner, limit, portion(progress, 0, 0.97), checkpoint)

        atoms = np.ascontiguousarray(learner.state["atoms"], np.float32)
        sample = drawn[:_MEASURED_PATCHES]
        report = {"patches": len(patches), **self.measure(atoms, sample), **history.report()}
        if self.solver == "minibatch":
            del report["converged"]  # it has no stopping test
        progress(1.0, "learning")
        return Fitted({"atoms": atoms, **_texture(drawn)}, report, self._notices(sample, report))

    def measure(self, atoms: Array, patches: Array) -> Report:
        """The terms of the objective and the sparsity of the best codes for `patches`, each per patch."""
        coded = Coder(atoms).code(patches, self.sparsity)
        return {
            "objective": coded.objective(self.sparsity),
            "squared_residual": float(np.square(coded.residuals).sum(dtype=float)) / len(patches),
            "code_sum": float(coded.codes.data.sum()) / len(patches),
            "nonzeros": coded.codes.nnz / len(patches),
            "density": density(coded.codes),
        }

    def fault(self, arrays: Mapping[str, Array]) -> str | None:
        shapes = {"atoms": self.tensor_shape, "contrast": (), "roughness": ()}
        for name, shape in shapes.items():
            if name not in arrays or arrays[name].shape != shape or arrays[name].dtype.kind != "f":
                return f"it lacks {name}, real numbers of shape {shape}"
            if arrays[name].min() < 0 or arrays[name].max() > 2 * math.sqrt(math.prod(self.patch)):
                return f"its {name} are negative or too large"
        return None

    def atom_images(self, arrays: Mapping[str, Array]) -> Array:
        return arrays["atoms"].swapaxes(0, 1).reshape(self.atoms, *self.patch)

    def _notices(self, sample: Array, report: Report) -> list[Notice]:
        notices = []
        energy = float(np.square(sample).sum(dtype=float))
        if np.square(np.minimum(sample, 0)).sum() > 0.01 * energy:
            notices.append(
                NEGATIVE_VALUES.saying(
                    f"The images have negative values, which a {self.type} dictionary cannot represent. "
                    'Shift them so that empty space is 0, or use model type "mixture".'
                )
            )
        elif report["squared_residual"] * len(sample) > 0.5 * energy:
            notices.append(
                TOO_SPARSE.saying(
                    f"At sparsity {self.sparsity:g} the codes explain less than half of the patches. "
                    "Lower it, or remove a few very bright pixels that make the rest of the images dark."
                )
            )
        if report["patches"] < 10 * self.atoms:
            notices.append(
                FEW_PATCHES.saying(
                    f"There are only {report['patches']} patches for {self.atoms} atoms, so the dictionary "
                    "may not suit other images. Give more or larger images, or ask for fewer atoms."
                )
            )
        return notices


class TensorModel(PaperModel):
    """The paper's tensor dictionary: a patch is a sparse sum of atoms and their cyclic column shifts."""

    type: Literal["tensor"] = "tensor"

    @property
    def tensor_shape(self) -> tuple[int, int, int]:
        return self.patch[0], self.atoms, self.patch[1]


class MatrixModel(PaperModel):
    """The paper's matrix dictionary: a patch is a sparse sum of atoms, which is tubes of length 1."""

    type: Literal["matrix"] = "matrix"

    @property
    def tensor_shape(self) -> tuple[int, int, int]:
        return self.patch[0] * self.patch[1], self.atoms, 1


def _run(learner: _Learner, limit: int, progress: Progress, checkpoint: Checkpoint | None) -> History:
    """Iterate, saving after every step. A resumed run replays the saved measures, so its history is whole."""
    past: list[Step] = []
    if checkpoint and (saved := checkpoint.load()):
        learner.state = {name: np.require(saved[name], requirements="W") for name in learner.state}
        names = [name.removeprefix("past_") for name in saved if name.startswith("past_")]
        rows = zip(*(saved[f"past_{name}"] for name in names), strict=True)
        past = [Step(dict(zip(names, row, strict=True))) for row in rows]
    measures = {name: [step.measures[name] for step in past] for name in past[0].measures} if past else {}

    def fresh() -> Iterator[Step]:
        for step in learner.steps(len(past)):
            yield step  # a step that converged or broke down ends the loop here, unsaved
            if checkpoint:
                for name, value in step.measures.items():
                    measures.setdefault(name, []).append(value)
                record = {f"past_{name}": np.array(values) for name, values in measures.items()}
                checkpoint.save({**learner.state, **record})

    return iterate(chain(past, fresh()), limit, progress, "learning")


def _texture(patches: Array) -> dict[str, Array]:
    """What reconstruction sets its weights by: the spread of the pixels, and of the steps between them."""
    sample = patches[:16_384].astype(float)
    steps = np.square(np.diff(sample, axis=1)).mean() + np.square(np.diff(sample, axis=2)).mean()
    return {"contrast": np.array(sample.std()), "roughness": np.array(np.sqrt(steps / 2))}
