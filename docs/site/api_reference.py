"""Choose the members that the API reference shows, and link names to their descriptions."""

import inspect
import re
from functools import cached_property

from docutils import nodes
from sphinx import addnodes

# Members that only statsmodels, or this package, needs.
PLUMBING = {"data", "hessv", "initialize", "normalized_cov_params", "uncertainty"}


def skip_member(app, what, name, member, skip, options) -> bool:
    """Show the methods and properties that are ours and have a docstring."""
    if what == "module":
        return skip
    if name == "from_formula":  # the page shows it ahead of its class
        return True
    if isinstance(member, property):
        member = member.fget
    elif isinstance(member, cached_property):
        member = member.func
    member = getattr(member, "__func__", member)
    ours = inspect.isfunction(member) and member.__module__.startswith("mrtbinary")
    return name.startswith("_") or name in PLUMBING or not (ours and member.__doc__)


def link_names(app, doctree) -> None:
    """On the page of public names, make each name a link. On GitHub it stays plain code."""
    if app.env.docname != "api":
        return
    for literal in list(doctree.findall(nodes.literal)):
        name = re.sub(r"^model\.", "EMEE.", literal.astext())
        name = re.sub(r"^result\.", "ExcursionResults.", name)
        name = re.sub(r"^curve\.", "NonlinearResults.", name)
        name = re.sub(r"^report\.", "Report.", name)
        link = addnodes.pending_xref(
            "", literal.deepcopy(), refdomain="py", reftype="obj", reftarget=name, refspecific=True
        )
        literal.replace_self(link)


def link_to_statsmodels(app, env, node, text):
    """statsmodels names its pages after its objects, so no inventory has to be downloaded."""
    target = node["reftarget"]
    if not target.startswith("statsmodels."):
        return None
    internals = target.startswith(("statsmodels.base.", "statsmodels.stats.contrast."))
    folder = "dev/generated" if internals else "generated"
    url = f"https://www.statsmodels.org/stable/{folder}/{target}.html"
    return nodes.reference("", "", text, refuri=url, internal=False)


def setup(app):
    app.connect("autodoc-skip-member", skip_member)
    app.connect("doctree-read", link_names)
    app.connect("missing-reference", link_to_statsmodels)
    return {"parallel_read_safe": True}
