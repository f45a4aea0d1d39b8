"""The apostrophe that keeps a name from being a formula in a spreadsheet."""


def escape(name: str) -> str:
    return "'" + name if name[0] in "=+-@'#%" else name
