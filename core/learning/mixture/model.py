"""The mixture's options, and learning it by hard expectation-maximisation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Literal, Self

import numpy as np
from pydantic import Field

from core.arrays import Array
from core.errors import InputError
from core.iteration import Checkpoint, Step, iterate
from core.learning.mixture import gaussians
from core.learning.mixture.components import ARRAY_SHAPES, Mixture, classify, first_labels, fit_components
from core.learning.mixture.gaussians import CUBE, SQUARE, across_axes, learn_gaussians
from core.learning.mixture.spectra import AREA, SIDE, to_patches, to_spectra
from core.learning.mixture.volumes import volumes_among
from core.learning.model import FEW_PATCHES, Fitted, ModelOptions
from core.learning.patches import draw_varied_patches
from core.progress import Progress, portion

_PATCHES_PER_COMPONENT = 100
_FEWEST_MEMBERS = 2 * SIDE
# Patches are grouped as they will be seen, through noise: this many standard deviations of the pixels.
_NOISE = 0.25
_COEFFICIENTS = 28
_ATOMS_SHOWN = 3
# Of mixtures with full covariances: for slices by themselves, for planes across any axis, and for cubes.
ROLES = ("slice", "planar", "cubic")
# A volume has patches enough for this many times the components.
_VOLUME_FACTOR = 1.5
_MOST_FULL_SWEEPS = 12


class MixtureModel(ModelOptions):
    """A mixture of small tensor dictionaries on 8 x 8 patches: the best images, and the quickest to learn."""

    type: Literal["mixture"] = "mixture"
    components: int = Field(
        200, ge=1, le=2000, description="The most small dictionaries; few or small images get fewer."
    )
    patches: int = Field(80_000, ge=100, le=2_000_000, description="The most patches to learn from.")
    iterations: int = Field(8, ge=1, le=1000, description="Sweeps over the patches.")
    volume: bool | None = Field(
        None,
        description="Whether the images are neighbouring slices of volumes with cubic voxels, from which "
        "3-D patches are learned too; by default they are if they look so.",
    )

    @property
    def patch_shape(self) -> tuple[int, int]:
        return SIDE, SIDE

    def memory(self) -> int:
        return 2**26 + 3000 * self.patches + 100_000 * self.components

    def for_slices(self) -> Self:
        return self.model_copy(update={"volume": False})

    def fit(self, images: Sequence[Array], progress: Progress, checkpoint: Checkpoint | None) -> Fitted:
        volumes = [] if self.volume is False else volumes_among(images, bool(self.volume))
        if self.volume and not volumes:
            raise InputError(
                f"a volume needs at least {SIDE} slices of one shape; give more, or leave this out",
                "model.volume",
            )
        fitted = self._fit_tubes(images, portion(progress, 0, 0.2) if volumes else progress, checkpoint)
        fitted.report["volume"] = bool(volumes)
        if volumes:
            rng, planes = np.random.default_rng(self.seed), [*chain.from_iterable(map(across_axes, volumes))]
            size = (round(_VOLUME_FACTOR * self.components), round(_VOLUME_FACTOR * self.patches))
            sweeps = min(self.iterations, _MOST_FULL_SWEEPS)
            for done, role, stacks, patch in ((0.2, "planar", planes, SQUARE), (0.6, "cubic", volumes, CUBE)):
                progress(done, f"learning {role} patches of the volume")
                fitted.arrays.update(learn_gaussians(stacks, patch, *size, sweeps, rng).arrays(role))
            progress(1, "learning")
        return fitted

    def _fit_tubes(
        self, images: Sequence[Array], progress: Progress, checkpoint: Checkpoint | None
    ) -> Fitted:
        patches = draw_varied_patches(
            images, self.patch_shape, self.patches, np.random.default_rng(self.seed)
        )
        # About their mean, so that single precision resolves a faint texture on a bright ground.
        level = np.float32(patches.mean(dtype=float))
        spectra = to_spectra(patches - level)
        components = max(1, min(self.components, len(spectra) // _PATCHES_PER_COMPONENT))
        saved = checkpoint.load() if checkpoint else None
        labels = saved["labels"].astype(np.int32) if saved else first_labels(spectra, components)
        done = int(saved["sweeps"]) if saved else 0

        def sweeps() -> Iterator[Step]:
            for sweep in range(done, self.iterations):
                mixture = fit_components(spectra, labels, _FEWEST_MEMBERS)
                labels[:], costs = classify(spectra, mixture.scorer(_NOISE * mixture.spread, _COEFFICIENTS))
                if checkpoint:
                    checkpoint.save({"labels": labels, "sweeps": np.array(sweep + 1)})
                yield Step({"objective": float(costs.mean(dtype=float))})

        history = iterate(sweeps(), self.iterations - done, progress, "learning")
        mixture = fit_components(spectra, labels, _FEWEST_MEMBERS)
        mixture = replace(mixture, means=mixture.means + to_spectra(np.full((1, SIDE, SIDE), level)))
        report = {"components": len(mixture.weights), "patches": len(spectra), **history.report()}
        notices = []
        if 4 * components < self.components and len(spectra) < self.patches:
            notices.append(
                FEW_PATCHES.saying(
                    f"The images hold only {len(spectra)} useful patches, enough for {components} of "
                    f"{self.components} components. More or larger images will give better reconstructions."
                )
            )
        return Fitted(mixture.arrays(), report, notices)

    def fault(self, arrays: Mapping[str, Array]) -> str | None:
        for role in ROLES:
            own = {name: array for name, array in arrays.items() if name.startswith(f"{role}_")}
            if own and (found := gaussians.fault(own, role)):
                return found
            if own and len(own[f"{role}_weights"]) > 2 * self.components:
                return f"it has too many {role} components"
            arrays = {name: array for name, array in arrays.items() if name not in own}
        count = arrays["weights"].size if "weights" in arrays else 0
        if {name: array.shape for name, array in arrays.items()} != {
            name: (count, *shape) for name, shape in ARRAY_SHAPES.items()
        } or not 1 <= count <= self.components:
            return "its arrays are not those of a mixture"
        if max(np.abs(array).max() for array in arrays.values()) > 4 * AREA:
            return "it holds values that no image gives"
        mixture = Mixture.from_arrays(arrays)
        if mixture.weights.min() <= 0 or mixture.variances.min() < 0:
            return "a weight or a variance is not positive"
        if np.abs(mixture.bases @ mixture.bases.swapaxes(2, 3) - np.eye(SIDE)).max() > 1e-3:
            return "its bases are not orthonormal"
        return None

    def atom_images(self, arrays: Mapping[str, Array]) -> Array:
        """Each component's mean patch, and that plus two standard deviations of its strongest atoms."""
        mixture = Mixture.from_arrays(arrays)
        own = np.arange(len(mixture.weights))
        shown = [mixture.means]
        for strongest in np.argsort(-mixture.variances.reshape(-1, AREA), axis=1).T[:_ATOMS_SHOWN]:
            tube, atom = np.divmod(strongest, SIDE)
            spectra, size = mixture.means.copy(), 2 * np.sqrt(mixture.variances[own, tube, atom])
            spectra[own, tube] += size[:, None] * mixture.bases[own, tube, :, atom]
            shown.append(spectra)
        return to_patches(np.concatenate(shown))
