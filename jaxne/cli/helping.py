"""A command's help: an example and a few options first, and the rest behind --help-all."""

from collections.abc import Callable
from typing import Any, TypeVar

from typer.core import TyperCommand, TyperGroup

Command = TypeVar("Command", bound=Callable[..., None])


def introduced(example: str, *flags: str) -> Callable[[Command], Command]:
    """A decorator that gives a command's help its example, and its essential flags in order."""

    def decorate(command: Command) -> Command:
        vars(command).update(example=example, essential=flags)
        return command

    return decorate


class _PlainSwitches:
    """A switch takes no value, so its help shows no type."""

    def get_params(self, ctx: Any) -> list[Any]:
        params = super().get_params(ctx)  # type: ignore[misc]
        for switch in (x for x in params if getattr(x, "is_flag", False)):
            switch.metavar = " "
        return params


class Program(_PlainSwitches, TyperGroup):
    """All the commands."""


class Introduced(_PlainSwitches, TyperCommand):
    """A command whose callback may have been `introduced`."""

    def __init__(self, *args: Any, **settings: Any) -> None:
        super().__init__(*args, **settings)
        about = vars(self.callback)
        essential = about.get("essential", ())
        self.short_help = self.help
        if "example" in about:
            self.help = f"{self.help} For example:\n\n`{about['example']}`"
        options: list[Any] = [x for x in self.params if x.param_type_name == "option"]
        first = [x for flag in essential for x in options if flag in x.opts]
        self.others = [x for x in options if x not in first]
        for option in first:
            option.rich_help_panel = None
        for option in self.others:
            option.hidden, option.rich_help_panel = True, option.rich_help_panel or "More options"
        self.params = [*first, *(x for x in self.params if x not in first)]
        if self.others:
            topics = dict.fromkeys(x.rich_help_panel.lower() for x in self.others)
            topics.pop("more options", None)
            self.epilog = f"`--help-all` adds {len(self.others)} more options"
            self.epilog += f", for {'; '.join(topics)}." if topics else "."

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if "--help-all" in args:
            self.epilog, args = None, ["--help"]
            for option in self.others:
                option.hidden = False
        return super().parse_args(ctx, args)
