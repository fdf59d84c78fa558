"""The manual as a site: `make docs`. Its source is the checkout, so the pages' own links hold."""

import re
import shutil
from importlib.metadata import version as installed_version
from pathlib import Path

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

from sphinx.application import Sphinx

NOTEBOOKS = ["paper_in_brief", "injected_animal", "deblur_2d"]
# The sidebar. The star takes in any page that is not named.
CONTENTS = {
    "Manual": [
        *(f"docs/{page}" for page in ("install", "tutorial", "scans", "dicom", "placement")),
        *(f"docs/{page}" for page in ("lab", "verdict", "study", "cameras", "mouse-camera")),
        *(f"docs/{page}" for page in ("bands", "bioluminescence", "lifetime")),
        *(f"docs/{page}" for page in ("case-file", "meshes", "readings", "results")),
        *(f"docs/{page}" for page in ("method", "api", "glossary")),
        "docs/*",
        "docs/site/reference",
    ],
    "Notebooks": [f"demos/{name}" for name in NOTEBOOKS],
    "Benchmarks": ["docs/benchmarks/*"],
    "Contributing": ["docs/contributing/*"],
}

project, release = "fdot-prior", installed_version("fdot-prior")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "docs/**.rst", *(f"demos/{n}.py" for n in NOTEBOOKS)]
exclude_patterns = [".*", "build", "figures", "results"]
html_theme, html_title, html_show_copyright = "furo", f"{project} {release}", False
# "--set" must keep its two hyphens.
smartquotes = False
# Docstrings are written for `help`, and need not be strict reStructuredText.
suppress_warnings = ["docutils", "misc.highlighting_failure"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4

nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode, nb_execution_timeout = "force", 900
nb_output_stderr = "remove"
nb_execution_raise_on_error, nb_merge_streams = True, True

default_role = "literal"
autodoc_member_order, autodoc_typehints_format = "bysource", "short"
autoclass_content, napoleon_use_ivar, python_use_unqualified_type_names = "both", True, True
python_maximum_signature_line_length = 90


def add_contents(_: Sphinx, name: str, source: list[str]) -> None:
    """Here and not in the README, which must read well as plain Markdown."""
    if name == root_doc:
        for caption, pages in CONTENTS.items():
            lines = ["```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def offer_scripts(_: Sphinx, name: str, source: list[str]) -> None:
    """A link to a script that is no notebook downloads it."""
    others = rf"\]\((?![^)]*/(?:{'|'.join(NOTEBOOKS)})\.py)([\w./-]+\.py)\)"
    source[0] = re.sub(others, r"](path:\1)", source[0])


def keep_text_plain(*arguments: object) -> None:
    """Else a norm |x| is taken for a name, and what a property says before a colon for its type."""
    _, kind, *_, lines = arguments
    assert isinstance(lines, list)
    if kind == "property" and lines:
        lines[0] = lines[0].replace(": ", " \N{EN DASH} ")
    lines[:] = [re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", line) for line in lines]


def add_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("source-read", offer_scripts)
    app.connect("autodoc-process-docstring", keep_text_plain, priority=400)
    app.connect("build-finished", add_front_page)
