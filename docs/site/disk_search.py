"""Let search show each result's excerpt when the site is opened from disk.

Sphinx fetches a page to quote from it, which browsers forbid for files. They do run scripts from
disk, so the search page gets the pages in a script that answers those fetches.
"""

import json
import re
from pathlib import Path

SCRIPT = "disk_search.js"
ANSWER_FETCHES = """
window.fetch = async (url) => new Response(SITE_PAGES[url.replace(/^\\.\\//, "")] ?? "");
"""


def add_to_search_page(app, page_name, template, context, doctree) -> None:
    if page_name == "search":
        app.add_js_file(SCRIPT)


def write_script(app, error) -> None:
    if error or app.builder.name != "html":
        return
    site, pages = Path(app.outdir), {}
    for name in sorted(app.env.found_docs):
        html = (site / f"{name}.html").read_text(encoding="utf-8")
        pages[f"{name}.html"] = re.search(r"<article.*</article>", html, re.S).group()
    script = f"const SITE_PAGES = {json.dumps(pages)};{ANSWER_FETCHES}"
    (site / "_static" / SCRIPT).write_text(script, encoding="utf-8")


def setup(app):
    app.connect("html-page-context", add_to_search_page)
    app.connect("build-finished", write_script)
    return {"parallel_read_safe": True}
