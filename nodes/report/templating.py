"""How every HTML template is filled in, in reports and at the gateway, so that text stays text."""

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from nodes.report.presentation import inert, short_keys
from nodes.report.wording import Name
from nodes.trust.phrases import count


def html_environment(package: str) -> Environment:
    """A new environment for the files in the package's folder `templates`."""
    environment = Environment(
        loader=PackageLoader(package),
        autoescape=True,
        finalize=_finalize,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"counted": count, "short_keys": short_keys}
    environment.tests["name"] = lambda part: isinstance(part, Name)
    return environment


def _finalize(value: object) -> object:
    """Every value passes through here before it is escaped. Markup comes only from macros."""
    return inert(value) if isinstance(value, str) and not isinstance(value, Markup) else value
