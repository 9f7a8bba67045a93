"""The manual as a site, which `make docs` builds from README.md and docs/*.md.

The Markdown is GitHub's, with nothing in it for the site alone. So the navigation is read from the
README's tables, linked source files get pages of their own, and TeX becomes MathML here, which
leaves the browser nothing to fetch.
"""

import html
import os
import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer, find_lexer_class_for_filename
from sphinx.util import logging

ROOT = Path(__file__).resolve().parent.parent
FENCE = re.compile(r"(^ *```.*?^ *```$)", re.DOTALL | re.MULTILINE)
LINK = re.compile(r"(?<!!)\[([^\[\]]+)\]\(([^)\s:#]+)\)")
SECTION = re.compile(r"^\| (\w[^|]*) \| \|\n((?:\|.*\n)+)", re.MULTILINE)
ENTRY = re.compile(r"^\| \[(.+?)\]\((docs/[\w-]+)\.md\)", re.MULTILINE)

project = html_title = "difflms"
root_doc = "README"
include_patterns = ["README.md", "docs/*.md"]
exclude_patterns = [".*", "build", "runs"]
extensions = ["myst_parser"]
smartquotes = False
highlight_language = "text"

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
myst_fence_as_directive = ["math"]
myst_heading_anchors = 6

html_theme = "furo"
html_static_path = ["site"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = html_use_index = False


def linked_source(page, target):
    """The file or folder of the repository that a link names, unless Sphinx sees to that link."""
    path = (page.parent / target).resolve()
    shown = path.suffix not in {".md", ".ipynb", ".png"}
    return path if shown and path.exists() and path.is_relative_to(ROOT) else None


def page_of(path):
    return f"source/{path.relative_to(ROOT).as_posix()}"


def adapt(app, name, source):
    page = ROOT / f"{name}.md"

    def relink(link):
        path = linked_source(page, link[2])
        if path is None:
            return link[0]
        return f'<a href="{os.path.relpath(ROOT / page_of(path), page.parent)}.html">{link[1]}</a>'

    parts = FENCE.split(source[0])
    parts[::2] = [LINK.sub(relink, prose) for prose in parts[::2]]
    if name == root_doc:
        for caption, rows in SECTION.findall(source[0].partition("\n## Manual\n")[2]):
            entries = "".join(f"{title} <{target}>\n" for title, target in ENTRY.findall(rows))
            parts.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n")
    source[0] = "".join(parts)


def source_pages(app):
    paths = {
        linked_source(page, target)
        for page in (ROOT / f"{name}.md" for name in app.env.found_docs)
        for _, target in LINK.findall(FENCE.sub("", page.read_text(encoding="utf-8")))
    } - {None}
    folders = {
        folder: sorted(path for path in folder.glob("[!.]*") if path.is_file())
        for folder in paths
        if folder.is_dir()
    }
    for path in sorted(paths.union(*folders.values())):
        if path in folders:
            items = "".join(
                f'<li><a href="{path.name}/{file.name}.html">{file.name}</a></li>'
                for file in folders[path]
            )
            body = f"<ul>{items}</ul>"
        else:
            lexer = find_lexer_class_for_filename(path.name)
            body = app.builder.highlighter.highlight_block(
                path.read_text(encoding="utf-8"), lexer.aliases[0] if lexer else "text", force=True
            )
        title = html.escape(path.relative_to(ROOT).as_posix())
        yield page_of(path), {"title": title, "body": f"<h1>{title}</h1>{body}"}, "page.html"


def typeset(translator, node):
    block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext().strip(), display="block" if block else "inline")
    # The converter passes on a command that it does not know as text.
    if unknown := re.search(r"\\[A-Za-z]+", mathml):
        logging.getLogger(__name__).warning("unknown TeX command %s", unknown[0], location=node)
    translator.body.append(f'<div class="math">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def add_index(app, error):
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.add_lexer("csv", TextLexer)
    app.add_lexer("output", TextLexer)
    app.connect("source-read", adapt)
    app.connect("html-collect-pages", source_pages)
    app.connect("build-finished", add_index)
