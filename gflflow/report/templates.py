"""A template, with its style and scripts inside."""

from collections.abc import Iterable
from importlib.resources import files
from typing import Any

import jinja2

from gflflow.wording import counted

_ASSETS = files("gflflow.report") / "assets"


def render(template: str, scripts: Iterable[str], **values: Any) -> str:
    """The scripts become one module, in the order given."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"counted": counted, "commas": "{:,}".format}
    script = "\n".join(_asset(f"{name}.js") for name in scripts)
    page = environment.from_string(_asset(template))
    return page.render(style=_asset("style.css"), script=script, **values)


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")
