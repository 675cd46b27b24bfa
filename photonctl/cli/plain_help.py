"""Help that shows what to type after an option, where typer would show its Python type."""

from typing import Any

_PLACEHOLDERS = {"int": "N", "float": "X", "path": "PATH", "file": "FILE", "str": "TEXT", "text": "TEXT"}


def name_values(command: Any) -> None:
    """For the command and all beneath it. Its classes differ between releases of typer."""
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            parameter.display_type_rich = lambda ctx: None
        elif parameter.is_flag or parameter.count:
            parameter.metavar = ""
        elif parameter.metavar is None and hasattr(parameter, "display_type"):
            shown = parameter.display_type(None).strip("<>")
            known = (word for name, word in _PLACEHOLDERS.items() if name in shown)
            parameter.metavar = shown if "|" in shown else next(known, "VALUE")
    # It is made on demand, so it is not among the parameters.
    make_help_option = command.get_help_option

    def get_help_option(ctx: Any) -> Any:
        if (option := make_help_option(ctx)) is not None:
            option.metavar = ""
        return option

    command.get_help_option = get_help_option
    for verb in getattr(command, "commands", {}).values():
        name_values(verb)
