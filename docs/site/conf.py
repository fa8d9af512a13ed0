"""Sphinx's settings for the manual. `make docs` builds it from the pages that pages.py gathers."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import dtucker

project = html_title = "dtucker"
release = dtucker.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "sphinx_copybutton"]

myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
highlight_language = "none"
smartquotes = False  # They would turn the options' two hyphens into dashes.
copybutton_prompt_text = r">>> |\.\.\. |\$ "
copybutton_prompt_is_regexp = True
copybutton_line_continuation_character = "\\"

default_role = "py:obj"
autodoc_typehints = "none"  # The docstrings give the types, without the private aliases of the annotations.
autosummary_generate = False
toc_object_entries_show_parents = "hide"
numpydoc_show_class_members = False
# A name in backticks may be a parameter, which has no target. Any name with a dot must have one.
nitpicky = True
nitpick_ignore_regex = [("py:obj", r"\w+")]

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = html_show_sphinx = html_domain_indices = False

CLASSES = {
    name: f":class:`~{module.__name__}.{name}`"
    for module in (dtucker, dtucker.control, dtucker.datasets, dtucker.geometry, dtucker.solvers)
    for name in module.__all__
    if name[0].isupper()
}
BIBLIOGRAPHY = (Path(__file__).parents[1] / "bibliography.md").read_text("utf-8")
SOURCE = re.compile(r"^- \*\*(.+?)\*\*", re.MULTILINE)
POWER = re.compile(r"(?<=[\w)])\^([−-]?\w+(?:\.\d+)?)")


def label_of(source):
    return "source-" + re.sub(r"[^a-z0-9]+", "-", source.lower()).strip("-")


def label_sources(app, page, text):
    """Give each entry of the bibliography a target."""
    if page == "docs/bibliography":
        text[0] = SOURCE.sub(lambda match: f"- ({label_of(match[1])})=\n  **{match[1]}**", text[0])


def link_sources(app, what, name, value, options, lines):
    """Link a docstring's references to those entries."""
    for source in SOURCE.findall(BIBLIOGRAPHY):
        lines[:] = [line.replace(source, f":ref:`{source} <{label_of(source)}>`") for line in lines]


def link_types(app, what, name, value, options, lines):
    """Link dtucker's classes where a docstring gives a type."""
    for number, line in enumerate(lines):
        names, colon, kind = line.rpartition(" : ")
        if kind in CLASSES or (colon and not line.startswith(" ")):
            lines[number] = names + colon + re.sub(r"\w+", lambda word: CLASSES.get(word[0], word[0]), kind)


def hide_private_constructors(app, what, name, value, options, signature, returns):
    """A class that users build documents its parameters. The others are only returned."""
    is_private = signature is not None and what == "class" and "Parameters\n" not in value.__doc__
    return ("", None) if is_private else None


def raise_powers(app, tree, page):
    """Set A^α with a superscript, except in code and formulas."""
    for text in list(tree.findall(nodes.Text)):
        if isinstance(text.parent, nodes.paragraph) and len(parts := POWER.split(text)) > 1:
            pieces = [nodes.superscript(each, each) if odd % 2 else nodes.Text(each) for odd, each in enumerate(parts)]
            text.parent.replace(text, pieces)


def write_formula(writer, node):
    """As MathML, which browsers draw without a script or a download."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", label_sources)
    app.connect("autodoc-process-docstring", link_types, priority=100)  # before numpydoc reads the sections
    app.connect("autodoc-process-docstring", link_sources)
    app.connect("autodoc-process-signature", hide_private_constructors, priority=100)
    app.connect("doctree-resolved", raise_powers)
