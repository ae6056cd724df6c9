"""The `plantc` command."""

from importlib import import_module

import typer

# In the order of a user's work. Each is a module here with a function of the same name.
STAGES = (
    "check",
    "new",
    "mirror",
    "simulate",
    "observe",
    "fit",
    "estimate",
    "diagnose",
    "control",
    "reconcile",
    "compile",
    "live",
    "run",
)


def application() -> typer.Typer:
    app = typer.Typer(
        help="A compiler from plant equations to estimators.",
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    app.callback()(lambda: None)
    for name in STAGES:
        command = getattr(import_module(f".{name}", __package__), name)
        app.command(name, short_help=command.__doc__.partition("\n")[0])(command)
    return app


def main() -> None:
    application()()
