"""Learning a dictionary in this process."""

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from core import learning
from core.learning.units import training_pixel_size
from core.notices import messages
from core.requests import LearnRequest
from store.memory import LESS_TRAINING, require_memory
from tomolex.arguments import StrPath, typed
from tomolex.bars import Progress, showing
from tomolex.errors import warn
from tomolex.local.dictionary import Dictionary
from tomolex.local.inputs import calling
from tomolex.local.result import Reconstruction
from tomolex.local.workspace import memory_limit

Source = ArrayLike | StrPath | Mapping[str, Any]


def learn(
    images: Source | Iterable[Source],
    *,
    name: str = "untitled",
    model: str | Mapping[str, Any] | None = None,
    progress: Progress = True,
    **options: Any,
) -> Dictionary:
    """Learn a dictionary from good images of a material: arrays, files, folders or reconstructions.

    The arguments are those of `Client.learn`. A service that imports the file takes its name from `name`.
    """
    with calling() as inputs, showing(progress, "Learn") as bar:
        given = {"images": images, "name": name, "model": typed(model), **options}
        request = inputs.request(LearnRequest, "learn", given)
        results = (data for data in inputs.given.values() if isinstance(data, Reconstruction))
        known = [(result.pixel_size, result.length_unit) for result in results if result.pixel_size]
        planes, file_notices = inputs.images(request.images)
        needed = learning.learning_memory([plane.shape for plane in planes], request.model)
        require_memory(needed, memory_limit(), "images", LESS_TRAINING)
        pixel_size, unit, size_notices = training_pixel_size(request.pixel_size, known, inputs.pixel_sizes())
        learned = learning.learn(planes, request.model, pixel_size=pixel_size, progress=bar)
    learned.notices[:0] = file_notices + size_notices
    warn(messages(learned.notices))
    provenance = {
        "images": [source.model_dump(mode="json", exclude_none=True) for source in request.images],
        "model": learned.dictionary.model.model_dump(mode="json"),
        "length_unit": unit,
        **inputs.provenance(),
    }
    details = request.model_dump(mode="json", include={"name", "description", "tags"})
    return Dictionary(learned, {**details, "provenance": provenance})
