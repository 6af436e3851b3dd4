"""Sphinx settings. The source folder is the repository's root, so that links work as on GitHub."""

import inspect
import re
import shutil
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import cfenv

sys.path.insert(0, str(Path(__file__).parent))
import public_api

project = "cfenv"
release = cfenv.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/**", "examples/**"]
exclude_patterns = [".*", "build"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes_action = "D"  # Quotes stay straight, since most are Python strings.

add_module_names = False
autoclass_content = "both"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"cfenv {release}"
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
html_static_path = html_css_files = ["site.css"]

MARKUP = re.compile(
    r"(?P<example>>>>(?:.+\n?)+)|`+(?P<code>[^`]+)`+|(?P<page>docs/[\w/-]+)\.md|(?P<sign>[|*])"
)


def _navigation(readme: str) -> str:
    """The sidebar, from the README's tables of pages."""
    trees = []
    for section in readme.split("\n### ")[1:]:
        pages = "\n".join(re.findall(r"^\| \[.*?\]\((.*?)\.md\)", section, re.M))
        caption = section.partition("\n")[0]
        trees.append(f"\n```{{toctree}}\n:caption: {caption}\n:hidden:\n\n{pages}\n```\n")
    return "".join(trees)


def _with_entries(page: str) -> str:
    """api.md, with each name in a table linked to its docstring at the end of the section."""
    parts = page.split("\n## ")
    for index, (heading, objects) in enumerate(public_api.sections().items(), start=1):
        lines = []
        for name, each in objects.items():
            path = f"{each.__module__ if heading == public_api.RETURNED else heading}.{name}"
            parts[index] = parts[index].replace(f" `{name}`", f" {{py:obj}}`~{path}`")
            lines.append(f".. auto{'class' if isinstance(each, type) else 'function'}:: {path}")
            if isinstance(each, type) and (members := public_api.members(each)):
                lines += [f"   :members: {', '.join(members)}", "   :undoc-members:"]
        parts[index] += "\n```{eval-rst}\n" + "\n".join(lines) + "\n```\n"
    return "\n## ".join(parts)


def _complete_page(app: Sphinx, name: str, source: list[str]) -> None:
    """Add what only the site needs, so that the files stay plain Markdown."""
    if name == root_doc:
        source[0] += _navigation(source[0])
    elif name == "docs/api":
        source[0] = _with_entries(source[0])
    elif name == "examples/README":
        source[0] += "\n```{toctree}\n:hidden:\n\ncampus/README\n```\n"


def _as_rst(markup: re.Match[str]) -> str:
    if markup["code"]:
        return rf"\ ``{markup['code']}``\ "
    if markup["page"]:
        return f":doc:`/{markup['page']}`"
    return markup["example"] or f"\\{markup['sign']}"


def _convert_docstring(
    app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    """Docstrings mark code with single backticks, cite pages by path, and have | in formulas."""
    text = "\n".join(lines)
    if isinstance(thing, type) and not getattr(thing.__init__, "__module__", "").startswith(
        "cfenv"
    ):
        text = text.replace(inspect.getdoc(thing.__init__) or "", "")  # It is a library's.
    lines[:] = MARKUP.sub(_as_rst, text).split("\n")


def _write_formula(translator: HTML5Translator, node: nodes.Element) -> None:
    """Browsers display MathML by themselves, so the site needs no script from the internet."""
    if isinstance(node, nodes.math_block):
        formula = convert(node.astext(), display="block")
        translator.body.append(f'<div class="math-wrapper"><p>{formula}</p></div>')
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _write_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
    app.connect("source-read", _complete_page)
    app.connect("autodoc-process-docstring", _convert_docstring, priority=400)  # Before napoleon.
    app.connect("build-finished", _write_index)
