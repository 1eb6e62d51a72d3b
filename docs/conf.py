"""Sphinx's settings. The pages stay plain Markdown, so the front page and the menus are made here, from the README."""

import re
import sys
from pathlib import Path

import jaxlife

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS))

project, release, copyright = "jaxlife", jaxlife.__version__, "2026 The jaxlife developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", "jaxlife"
highlight_language, default_role = "text", "literal"
myst_heading_anchors, smartquotes = 3, False
autodoc_typehints, autodoc_member_order, autodoc_preserve_defaults = "none", "bysource", True
napoleon_use_param = napoleon_use_keyword = False  # so that arguments which share a description stay together
add_module_names, toc_object_entries_show_parents = True, "hide"


def menu(caption, pages):
    return f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(pages) + "\n```\n"


def front_page(app, name, source):
    if name != "index":
        return
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    pages = re.findall(r"^\| \[.*?\]\(docs/([\w-]+)\.md\)", readme, re.MULTILINE)
    tutorials = [page for page in pages if page.startswith("tutorial")]
    source[0] = (
        re.sub(r"\]\((docs/)?", lambda link: "](" if link[1] else "](../", readme)
        + menu("Tutorials", tutorials)
        + menu("Manual", [page for page in pages if page not in tutorials])
        + menu("API reference", [f"api/{page}" for page in app.reference_pages])
    )


def write_reference(app):
    from reference import pages

    (folder := DOCS / "api").mkdir(exist_ok=True)
    app.reference_pages = pages()
    for name, text in app.reference_pages.items():
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")


def setup(app):
    app.connect("builder-inited", write_reference)
    app.connect("source-read", front_page)
