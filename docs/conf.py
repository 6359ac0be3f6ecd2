"""Build the manual with ``sphinx-build -W docs docs/_build``. Nothing is fetched."""

import ast
import inspect
import os
import re
import textwrap
from importlib import metadata
from pathlib import Path

from docutils import nodes
from docutils.utils.math import latex2mathml

project = "hybrid"
copyright = "the hybrid developers"
release = metadata.version("hybrid-core")

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates", "examples", "plugin-example"]
templates_path = ["_templates"]
default_role = "py:obj"

html_theme = "furo"
html_title = "hybrid"
html_math_renderer = "mathml"

# Each package's page lists its __all__, through _templates/package.rst.
autosummary_ignore_module_all = False
autosummary_imported_members = True
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"
python_maximum_signature_line_length = 88
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "subsection_order": ["examples/paper", "examples/guides"],
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "capture_repr": (),
    "min_reported_time": 60,
    "download_all_examples": False,
    "write_computation_times": False,
}

# Other projects are linked where their inventory is on disk: as NAME.inv in the folder that
# HYBRID_INVENTORIES names, or where Debian's documentation packages put it.
intersphinx_mapping = {}
for name, address, package in [
    ("python", "https://docs.python.org/3", "python3"),
    ("numpy", "https://numpy.org/doc/stable", "python-numpy"),
    ("scipy", "https://docs.scipy.org/doc/scipy", "python-scipy-doc"),
    ("matplotlib", "https://matplotlib.org/stable", "python-matplotlib-doc"),
]:
    for inventory in (
        Path("/usr/share/doc", package, "html/objects.inv"),
        Path(os.environ.get("HYBRID_INVENTORIES", "."), f"{name}.inv").resolve(),
    ):
        if inventory.is_file():
            intersphinx_mapping[name] = address, str(inventory)


def signature_as_written(app, what, name, obj, options, signature, returns):
    """Show annotations as the source spells them: evaluated, one ArrayLike fills five lines."""
    if what not in ("function", "method", "class") or not signature:
        return None
    try:
        source = inspect.getsource(obj.__init__ if what == "class" else obj)
        function = ast.parse(textwrap.dedent(source)).body[0]
    except (OSError, TypeError, SyntaxError):
        return None
    if what == "class" and function.returns is None:  # attrs wrote it
        return None
    if what != "function" and function.args.args and function.args.args[0].arg in ("self", "cls"):
        del function.args.args[0]
    result = ast.unparse(function.returns) if function.returns and what != "class" else ""
    texts = f"({ast.unparse(function.args)})", result.strip("'")
    return tuple(re.sub(r"\bhc\.", "~hybrid_core.", text) for text in texts)


def add_cached_properties(app, what, name, obj, options, lines):
    """attrs turns them into slots and drops their docstrings, so read those from the source."""
    if what != "class" or not hasattr(obj, "__attrs_attrs__"):
        return
    for node in ast.parse(inspect.getsource(obj)).body[0].body:
        public = isinstance(node, ast.FunctionDef) and not node.name.startswith("_")
        if public and node.name in vars(obj).get("__slots__", ()):
            text = textwrap.indent(ast.get_docstring(node) or "", "   ")
            lines += ["", f".. py:property:: {node.name}", "", *text.splitlines(), ""]


def write_mathml(translator, node):
    """Browsers draw MathML themselves, so formulas need no script and no network."""
    block = isinstance(node, nodes.math_block)
    for formula in node.astext().split("\n\n"):
        mathml = latex2mathml.tex2mathml(formula, as_block=block)
        translator.body.append(f'<div class="math">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def setup(app):
    app.connect("autodoc-process-signature", signature_as_written, priority=100)
    app.connect("autodoc-process-docstring", add_cached_properties, priority=900)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
