"""What a shell's Tab key offers for values. click completes commands, flags and choices itself."""

import click
from click.shell_completion import CompletionItem


def with_completion(command: click.Command) -> click.Command:
    """Complete files, folders and models wherever the command's help asks for one.

    Most such values are plain text to click, because the code that uses them has better errors.
    """
    for parameter in command.params:
        if parameter.type is not click.STRING:
            continue
        if parameter.name == "file" or parameter.metavar == "FILE":
            parameter.type = click.Path(readable=False)
        elif parameter.metavar == "DIR":
            parameter.type = click.Path(readable=False, file_okay=False)
        elif "--model" in parameter.opts:
            parameter.type = _ModelName()
    for each in command.commands.values() if isinstance(command, click.Group) else ():
        with_completion(each)
    return command


class _ModelName(click.types.StringParamType):
    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        from nodes.trust.registry import model_names

        return [CompletionItem(name) for name in model_names() if name.startswith(incomplete)]
