"""demo."""

from pathlib import Path
from typing import Annotated

import typer

from tomolex.cli.operating import operating
from tomolex.cli.session import reporting

commands = typer.Typer()


@commands.command(rich_help_panel="Trying it")
def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", dir_okay=False, help="Where to save the picture.")
    ] = Path("tomolex-demo.png"),
) -> None:
    """Reconstruct an image from 25 noisy views: by FBP, TV, auto and a trained dictionary."""
    from tomolex.cli.demo import run_demo

    with operating(None), reporting(as_json=False):
        run_demo(output)
