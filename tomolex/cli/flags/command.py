"""A command that gets a request's flags when it is called, so that `tomolex --help` imports no model."""

import inspect
from functools import cached_property
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from tomolex.cli.flags.help import SHORT_HELP

_GIVEN, _WANTS_ALL = "tomolex.flags", "tomolex.help_all"


def _print_all_help(context: typer.Context, is_asked: bool) -> None:
    if is_asked:
        context.meta[_WANTS_ALL] = True
        typer.echo(context.get_help())
        raise typer.Exit


HelpAll = Annotated[
    bool,
    typer.Option("--help-all", callback=_print_all_help, is_eager=True, help="Show every flag and exit."),
]


class JobCommand(TyperCommand):
    """Its name is a job's type. The function reads the derived flags with `given_flags`."""

    @cached_property
    def _derived(self) -> dict[str, Any]:
        """Typer's parameters, by flag. Typer makes them from a signature, so it is given one."""
        from tomolex.cli.flags.request import flags_of

        flags, parameters = flags_of(str(self.name)), []
        for number, flag in enumerate(flags.values()):
            kind = bool if flag.is_switch else list[str] if flag.is_repeated else str
            option = typer.Option(
                ... if flag.option.required and len(flag.option.path) == 1 else None,
                f"--{flag.name}/--no-{flag.name}" if flag.is_switch else f"--{flag.name}",
                *([f"--{flag.name.replace('centre', 'center')}"] if "centre" in flag.name else []),
                metavar=None if flag.is_switch else flag.metavar,
                help=flag.help,
                rich_help_panel=flag.panel,
                show_default=False,
            )
            keyword = inspect.Parameter.KEYWORD_ONLY
            parameters.append(
                inspect.Parameter(f"flag_{number}", keyword, default=option, annotation=kind | None)
            )

        def holder() -> None: ...

        holder.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        holder.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        app = typer.Typer(add_completion=False)
        app.command()(holder)
        return dict(zip(flags, typer.main.get_command(app).params, strict=True))

    def get_params(self, ctx: Any) -> list[Any]:
        return [*super().get_params(ctx), *self._derived.values()]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        if ctx.meta.get(_WANTS_ALL):
            super().format_help(ctx, formatter)
        else:
            formatter.write(SHORT_HELP[str(self.name)])

    def invoke(self, ctx: Any) -> Any:
        values = {name: ctx.params.pop(parameter.name) for name, parameter in self._derived.items()}
        ctx.meta[_GIVEN] = {name: value for name, value in values.items() if value not in (None, (), [])}
        return super().invoke(ctx)


def given_flags(context: typer.Context) -> dict[str, Any]:
    """What was typed for each derived flag, by its name."""
    return dict(context.meta[_GIVEN])
