"""The settings of the site that `make docs` builds. Its front page is the README."""

import re

project = "gpu-hdrg"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/*.rst", "runs/README.md"]
html_theme = "furo"
html_title = project
html_show_copyright = False
default_role = "literal"  # the docstrings quote code as Markdown does
myst_heading_anchors = 3
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"


def add_contents(app, page, source):
    """Makes the site's menu from the README's table of pages."""
    if page == root_doc:
        pages = re.findall(r"^\| \[.*?\]\((\S+)\)", source[0], re.MULTILINE)
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```"])


def setup(app):
    app.connect("source-read", add_contents)
