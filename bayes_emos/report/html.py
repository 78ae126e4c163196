"""Pages that need no other file."""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jinja2

from bayes_emos.style import rendered


@dataclass(frozen=True)
class Picture:
    """A figure's name, what it shows, and its content by the ending of its file."""

    name: str
    description: str
    contents: dict[str, bytes]

    @classmethod
    def of(
        cls,
        name: str,
        description: str,
        draw: Callable[..., object],
        width: float = 4.4,
        height: float = 3.0,
        endings: tuple[str, ...] = ("svg", "pdf"),
    ) -> "Picture":
        """What ``draw`` puts on the axes that it is given as ``ax``."""
        return cls(
            name, description, rendered(lambda f: draw(ax=f.subplots()), width, height, endings)
        )

    @property
    def address(self) -> str:
        """The figure itself, as a page's ``src``."""
        return f"data:image/svg+xml;base64,{base64.b64encode(self.contents['svg']).decode()}"

    @property
    def files(self) -> dict[str, bytes]:
        """The contents by the names of their files."""
        return {f"{self.name}.{ending}": content for ending, content in self.contents.items()}


def render(template: str, **values: Any) -> bytes:
    """A page, in which any text of the user's stays text."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("bayes_emos.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(template).render(values).encode()
