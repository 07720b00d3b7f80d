"""Configures Sphinx, which `make docs` runs."""

import re

from docutils.nodes import Text

from nlm_gpu import __version__

project, release = "nlm_gpu", __version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
]
html_theme, html_title, html_show_copyright = "furo", "nlm_gpu", False
html_static_path, html_css_files = ["static"], ["site.css"]
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
copybutton_exclude = ".linenos, .gp, .go"  # Prompts and output.
autodoc_typehints = "none"  # The docstrings give the types in words.
numpydoc_show_class_members = False
# Each parameter must be described, in the order of the signature, and each name needs an example.
numpydoc_validation_checks = {
    "PR01",
    "PR02",
    "PR03",
    "PR04",
    "PR07",
    "RT01",
    "EX01",
    "GL06",
    "GL07",
}
# What makes or calls these has the examples.
numpydoc_validation_exclude = {r"\.Noise$", r"\.Denoiser\b", r"\.forward$", r"\.Accessor$"}


def _shorten_citations(app, page, name):
    """numpydoc makes each label unique with a hash, and fails to remove it in a Markdown page."""
    for text in list(page.findall(Text)):
        if found := re.fullmatch(r"\[R[0-9a-f]{12}-(\d+)\]", text.astext()):
            text.parent.replace(text, Text(f"[{found[1]}]"))


def setup(app):
    app.connect("doctree-resolved", _shorten_citations)
