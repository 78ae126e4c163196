"""The site: the README, the Markdown pages, and an API reference from the docstrings."""

import logging
import re
import sys
from pathlib import Path

from sphinx.util.logging import getLogger

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from public_api import public_objects  # noqa: E402

import bayes_emos as be  # noqa: E402

# These two are only attributes of the package, and autodoc has to import them by that name.
sys.modules |= {"bayes_emos.figures": be.figures, "bayes_emos.priors": be.priors}
logging.getLogger("pytensor.configparser").setLevel(logging.WARNING)

project = html_title = "bayes-emos"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["site.css"], ["site.css"]
highlight_language = "none"
myst_heading_anchors = 3
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 100

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = napoleon_use_param = napoleon_attr_annotations = False
napoleon_custom_sections = [("Attributes", "params_style")]  # so that names can share a line
# Other libraries' types stay plain text, so that the build needs no network.
nitpick_ignore_regex = [
    ("py:class", r"(arviz|matplotlib|numpy|pandas|pymc|pytensor|xarray)\..*"),
    ("py:class", r"BrierDecomposition|DMTest|KSTest"),
]


def readme_as_front_page(app, name, source):
    """The README's table of pages is also the menu, so a page that it lacks is an error."""
    if name != "index":
        source[0] = source[0].replace("](../README.md", "](index.md")
        return
    text = (ROOT / "README.md").read_text("utf-8")
    pages = re.findall(r"(?m)^\| \[([^]]+)\]\(docs/(\w+)\.md\)", text)
    menu = [f"{title} <{page}>" for title, page in pages]
    text = text.replace("](docs/", "](").replace("](notebooks/", "](../notebooks/")
    source[0] = "\n".join([text, "```{toctree}", ":hidden:", *menu, "api/index", "```"])


def plain_signature(app, kind, name, value, options, signature, returns):
    """A class that functions return is not for users to call, so it shows no arguments."""
    if kind != "class" or signature is None:
        return None
    is_result = "Parameters\n" not in value.__doc__
    return "" if is_result else signature.replace("priors=<factory>", "priors={}"), None


def in_the_package(app, env, node, text):
    """Let a docstring of ``be.scoring`` and the like name ``Forecast`` without its prefix."""
    if node["refdomain"] != "py":
        return None
    target = f"bayes_emos.{node['reftarget']}"
    return env.domains["py"].resolve_xref(
        env, node.get("refdoc"), app.builder, node["reftype"], target, node, text
    )


def require_every_public_name(app, env):
    for name in public_objects().keys() - env.domains["py"].objects.keys():
        getLogger(__name__).warning(f"{name} is public, but on no page in docs/api")


def setup(app):
    app.connect("source-read", readme_as_front_page)
    app.connect("autodoc-process-signature", plain_signature)
    app.connect("missing-reference", in_the_package)
    app.connect("env-check-consistency", require_every_public_name)
