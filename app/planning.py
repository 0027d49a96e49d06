"""From a request to its steps. Whatever can be refused without opening a file is refused here."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from core import pipeline, requests
from core.errors import InputError, LimitError
from core.formats import Contents, ImageSource, Limits, image_shapes
from core.formats.limits import in_bytes
from core.learning import check_training_shapes, learning_memory
from core.learning.model import ModelOptions
from core.learning.units import training_pixel_size
from core.methods import Method
from core.preparation import Plan, plan_scan
from core.projection import Simulation, simulation_layout
from core.steps import Step
from core.studies import comparison_memory
from store import dictionaries, files, memory
from store.errors import ServiceError
from store.jobs.models import InputDictionary, InputFile, Inputs, JobType
from store.keys import Key
from store.store import Store

MAX_TRAINING_IMAGES = 20_000


class Planning:
    """What one request's ids and names mean, and the checks that job types share."""

    def __init__(self, store: Store, limits: Limits, key: Key, request: requests.JobRequest) -> None:
        self.store, self.limits, self.key = store, limits, key
        self.files = files.get_inputs(store.database, key, request.file_ids())
        self.contents = {id: Contents.model_validate(file.contents) for id, file in self.files.items()}
        self.inputs = Inputs(
            files={
                id: InputFile(name=file.name, sha256=file.sha256, source=file.source)
                for id, file in self.files.items()
            }
        )
        self.result_size = 0
        self.shape: tuple[int, ...] | None = None  # of a reconstruction

    def shapes(self, source: ImageSource, field: str) -> list[tuple[int, int]]:
        with _inside(field):
            return image_shapes(self.contents[source.file], source, self.limits)

    def volume_shape(self, source: ImageSource, field: str) -> tuple[int, ...]:
        """(slice, y, x), or (y, x) for one image."""
        shape, *others = self.shapes(source, field)
        if set(others) - {shape}:
            raise InputError(
                "holds images of different shapes; send one image, or the slices of one volume", field
            )
        return (1 + len(others), *shape) if others else shape

    def one_image(
        self, source: ImageSource, field: str, like: tuple[int, int] | None = None
    ) -> tuple[int, int]:
        shape, *others = self.shapes(source, field)
        if others:
            example = '{"file": ..., "slices": 0}'
            raise InputError(f"holds {len(others) + 1} images; choose one, as in {example}", field)
        if like and shape != like:
            raise InputError(
                f"has shape {shape}, and the image will have {like}; "
                "set image.shape to match, or send another",
                field,
            )
        if like and self.flat_values(source) == {0}:
            raise InputError("is 0 everywhere; send one that shows the object", field)
        return shape

    def flat_values(self, source: ImageSource) -> set[float]:
        """Each array's one value, if the upload showed that none has more; otherwise nothing."""
        ranges = [array.range for array in self.contents[source.file].arrays]
        flat = [span[0] for span in ranges if span and span[0] == span[1]]
        return set(flat) if len(flat) == len(ranges) else set()

    def scan(self, request: requests.ScanRequest, methods: dict[str, Method]) -> tuple[Plan, list[Method]]:
        """The scan's plan, and `methods` with the defaults that need the least memory.

        It pins their dictionaries.
        """
        plan, likely = plan_scan(request, self.contents, self.limits), []
        if request.support:
            self.one_image(request.support, "support", plan.layout.shape)
        for field, method in methods.items():
            kinds = {name: self._pin(name, f"{field}.dictionary") for name in method.dictionary_names()}
            try:
                likely.append(method.for_slices(False, plan.layout.is_cone, kinds))
            except InputError as error:
                raise InputError(error.message, f"{field}.dictionary") from None
        return plan, likely

    def require_memory(self, needed: int, field: str, fix: str) -> None:
        memory.require_memory(needed, self.store.settings.job_memory, field, fix)

    def require_result_size(self, shape: Sequence[int], field: str) -> None:
        size, limit = 4 * math.prod(shape), self.store.settings.max_file_size
        self.result_size = size
        if size > limit:
            raise LimitError(
                f"the result, of shape {tuple(shape)}, takes {in_bytes(size)}, and the limit is "
                f"{in_bytes(limit)}; ask for less, or raise TOMOLEX_MAX_FILE_SIZE",
                field,
            )
        self.limits.check_bytes(size, "the result", field)
        self.limits.check_plane(tuple(shape[-2:]), "the result", field)

    def _pin(self, name: str, field: str) -> str:
        """Returns the type of its model."""
        try:
            found = dictionaries.get(self.store.database, self.key, name)
        except ServiceError as error:
            raise InputError(error.failure.detail, field) from None
        self.inputs.dictionaries[name] = InputDictionary(id=found.id, sha256=found.sha256)
        return str(found.summary["model"]["type"])


@contextmanager
def _inside(field: str) -> Iterator[None]:
    """Name the place in the request of an error that knows only its own part."""
    try:
        yield
    except InputError as error:
        raise type(error)(error.message, f"{field}.{error.field}" if error.field else field) from None


def _learn(planning: Planning, request: requests.LearnRequest) -> list[Step]:
    dictionaries.require_name(planning.store.database, planning.key, request.name)
    _require_training(planning, request.images, request.model)
    calibrated = [
        (size, planning.contents[image.file].length_unit)
        for image in request.images
        if (size := planning.files[image.file].pixel_size)
    ]
    stated = [(each.pixel_size, each.length_unit) for each in planning.contents.values() if each.pixel_size]
    pixel_size, unit, notices = training_pixel_size(request.pixel_size, calibrated, stated)
    stored = [notice.model_dump() for notice in notices]  # under the key that queued steps already have
    return [Step(kind="learn", arguments={"pixel_size": pixel_size, "length_unit": unit, "doubts": stored})]


def _sweep(planning: Planning, request: requests.SweepRequest) -> list[Step]:
    _require_training(planning, request.images, request.largest_model())
    if request.reference:
        request.check_reference_shape(planning.one_image(request.reference, "reference"))
    return [Step(kind="sweep")]


def _require_training(planning: Planning, images: Sequence[ImageSource], model: ModelOptions) -> None:
    shapes = []
    for number, image in enumerate(images):
        own = planning.shapes(image, f"images.{number}")
        try:
            check_training_shapes(list(set(own)), model)
        except InputError as error:
            raise InputError(error.message, f"images.{number}") from None
        shapes += own
        if len(shapes) > MAX_TRAINING_IMAGES:
            raise LimitError(
                f"hold at least {len(shapes):,} slices, past the limit of {MAX_TRAINING_IMAGES:,}; "
                "choose some with `slices`",
                "images",
            )
    if all(map(planning.flat_values, images)):
        raise InputError("are blank, each one grey value; give images that show the material", "images")
    planning.require_memory(learning_memory(shapes, model), "images", memory.LESS_TRAINING)


def _compare(planning: Planning, request: requests.CompareRequest) -> list[Step]:
    plan, _ = planning.scan(request, {f"methods.{n}": method for n, method in enumerate(request.methods)})
    shape = plan.shape if plan.layout.cone else plan.window.shape
    if request.reference and len(shape) == 2:
        planning.one_image(request.reference, "reference", plan.window.shape)
    elif request.reference and (given := planning.volume_shape(request.reference, "reference")) != shape:
        raise InputError(
            f"has shape {given}, and the volume will have {shape}; send the whole volume, or choose its "
            "slices with scan.rows",
            "reference",
        )
    planning.require_result_size(shape, "image")
    fix = "choose fewer slices with scan.rows" if len(shape) == 3 else memory.SMALLER_IMAGE
    planning.require_memory(plan.memory + comparison_memory(plan, request.methods), "image", fix)
    return [Step(kind="compare")]


def _reconstruct(planning: Planning, request: requests.ReconstructRequest) -> list[Step]:
    plan, (method,) = planning.scan(request, {"method": request.method})
    if name := method.saves_as():
        dictionaries.require_name(planning.store.database, planning.key, name, "method.save_as")
    planning.require_memory(pipeline.least_memory(plan, method), "image", memory.SMALLER_IMAGE)
    planning.require_result_size(plan.shape, "scan.rows" if plan.slices > 1 else "image")
    if method.strategy.is_iterative:  # the missed volume is deflated, but at worst that saves nothing
        planning.result_size *= 2
    planning.shape = plan.shape
    return [pipeline.FIRST]


def _simulate(planning: Planning, request: requests.SimulateRequest) -> list[Step]:
    shape = planning.volume_shape(request.image, "image")
    layout = simulation_layout(shape, request.geometry, request.part(Simulation))
    planning.require_result_size(layout.data_shape if layout.rows > 1 else layout.data_shape[1:], "geometry")
    one = 60 * math.prod(layout.shape) + 150 * layout.views * layout.rays
    needed = one + 16 * math.prod(shape) + 6 * math.prod(layout.data_shape)
    planning.require_memory(needed, "geometry", "use fewer views or rays")
    return [Step(kind="simulate")]


PLANNERS: dict[JobType, tuple[type[requests.JobRequest], Callable[[Planning, Any], list[Step]]]] = {
    "learn": (requests.LearnRequest, _learn),
    "reconstruct": (requests.ReconstructRequest, _reconstruct),
    "simulate": (requests.SimulateRequest, _simulate),
    "compare": (requests.CompareRequest, _compare),
    "sweep": (requests.SweepRequest, _sweep),
}
