"""Configures Sphinx, which `make docs` runs."""

from nlm_gpu import __version__

project, release = "nlm_gpu", __version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
html_theme, html_title, html_show_copyright = "furo", "nlm_gpu", False
myst_heading_anchors = 3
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
numpydoc_validation_exclude = {r"\.Noise$"}  # It is made by `measure_noise`, not by its users.
