"""The main job from end to end, over HTTP, on a service that lasts as long as the demo."""

import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import SecretStr
from skimage import data

from core.arrays import Array
from core.figures import side_by_side_png
from core.quality import psnr, relative_error, ssim
from store.settings import Settings
from tomolex.bars import terminal_bar
from tomolex.cli.output import print_findings, print_line, print_table
from tomolex.client import Client, Job, Result
from tomolex.launcher import LocalService, until_interrupted

VIEWS, NOISE = 25, 0.01
GEOMETRY = {"angles": {"stop": 180, "count": VIEWS, "unit": "deg"}}


def run_demo(output: Path) -> None:
    output.parent.mkdir(parents=True, exist_ok=True)
    photograph = data.brick() / 255
    training, truth = photograph[:, :300], photograph[156:356, 306:506]
    print_line(
        "Scanning part of a picture of bricks. Auto needs nothing else; Trained learns from another part."
    )
    print_line("The first run also compiles the kernels, once.")
    with until_interrupted(), _temporary_service() as client:
        results = _learn_and_reconstruct(client, training, truth)
        images = {name: result.image for name, result in results.items()}
        rows = [
            (
                name,
                f"{relative_error(image, truth):.2%}",
                f"{psnr(image, truth):.1f} dB",
                f"{ssim(image, truth):.3f}",
            )
            for name, image in images.items()
        ]
        print_line("")
        print_table(("Method", "Error", "PSNR", "SSIM"), rows)
        print_line("")
        print_findings(vars(results["Auto"]), str)
        output.write_bytes(side_by_side_png(images, reference=truth))
        print_line(f"The picture is in {output}. `tomolex serve` starts a service that stays.")


@contextmanager
def _temporary_service() -> Iterator[Client]:
    key = secrets.token_hex(32)
    with tempfile.TemporaryDirectory(prefix="tomolex-demo-") as folder:
        # Built from the defaults alone, so that the demo never touches a deployment named in the environment.
        settings = Settings.model_construct(data=Path(folder), api_key=SecretStr(key), log_level="error")
        with LocalService(settings) as service, Client(service.url, key) as client:
            yield client


def _learn_and_reconstruct(client: Client, training: Array, truth: Array) -> dict[str, Result]:
    scan = _follow(
        f"Scan: {VIEWS} views, {NOISE:.0%} noise", client.simulate(truth, geometry=GEOMETRY, noise=NOISE)
    )
    results = {
        "FBP": _follow("FBP", client.reconstruct(scan, method="fbp")),
        "TV": _follow("TV", client.reconstruct(scan, method="tv")),
        "Auto": _follow("Auto", client.reconstruct(scan, method="auto")),
    }
    _follow("Learn", client.learn(training, name="brick"))
    return results | {"Trained": _follow("Trained", client.reconstruct(scan, dictionary="brick"))}


def _follow(title: str, job: Job) -> Result:
    with terminal_bar(title) as bar:
        return job.wait(progress=bar)
