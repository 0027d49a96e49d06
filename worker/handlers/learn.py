"""Learning a dictionary."""

from core.details import Details
from core.figures import atoms_png
from core.learning import Dictionary, learn, save_dictionary
from core.notices import distinct, from_stored
from core.options import Report
from core.progress import portion
from core.requests import LearnRequest
from store.dictionaries import NewDictionary
from store.files import NewFile
from store.jobs.models import Outcome
from worker.handlers.checkpoints import StoredCheckpoint
from worker.handlers.work import Work


def learn_dictionary(work: Work) -> Outcome:
    request = LearnRequest.model_validate(work.claim.request)
    work.progress(0, "reading the images")
    images, file_notices = work.images(request.images)
    checkpoint = StoredCheckpoint(work)
    learned = learn(
        images,
        request.model,
        pixel_size=work.claim.arguments["pixel_size"],
        progress=portion(work.progress, 0.02, 0.98),
        checkpoint=checkpoint,
    )
    provenance = {
        "images": [source.model_dump(mode="json", exclude_none=True) for source in request.images],
        "model": learned.dictionary.model.model_dump(mode="json"),
        "length_unit": work.claim.arguments["length_unit"],
        **work.provenance(),
    }
    files, new = keep_dictionary(work, learned.dictionary, request.name, request.part(Details), provenance)
    return Outcome(
        report={**learned.report, **provenance, "resumed": checkpoint.resumed, "seconds": work.seconds()},
        notices=distinct(file_notices, from_stored(work.claim.arguments.get("doubts", ())), learned.notices),
        files=files,
        dictionary=new,
    )


def keep_dictionary(
    work: Work, dictionary: Dictionary, name: str, details: Details, provenance: Report
) -> tuple[dict[str, NewFile], NewDictionary]:
    """The job's files by role, and the entry for the library."""
    # An exported file keeps these. Who may see it is for the service that imports it to say.
    metadata = {"name": name, "author": work.claim.owner, "provenance": provenance}
    metadata |= details.model_dump(mode="json", exclude={"private"})
    save_dictionary(dictionary, work.folder / f"{name}.npz", metadata)
    files = {"dictionary": work.keep(f"{name}.npz"), "atoms": work.keep("atoms.png", atoms_png(dictionary))}
    return files, NewDictionary(
        name=name,
        details=details,
        sha256=files["dictionary"].sha256,
        atoms_sha256=files["atoms"].sha256,
        summary=dictionary.summary(),
        provenance=provenance,
    )
