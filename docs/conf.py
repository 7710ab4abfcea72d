"""Sphinx's settings. The pages stay plain Markdown, so what only the site needs is added here."""

import inspect
import re
import shutil
import sys
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.ext.napoleon import GoogleDocstring

import framework

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

from tests.releases.surface import public_modules  # noqa: E402

project = html_title = "ddc-framework"
release = framework.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_static_path = html_css_files = ["site.css"]
html_show_copyright = html_show_sphinx = html_copy_source = smartquotes = False
highlight_language = "none"
default_role = "literal"
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "undoc-members": True, "show-inheritance": True}
autodoc_member_order = "bysource"
# Written out, an array's or a checked option's type fills several lines.
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"


def homes() -> dict[tuple[str, str], str]:
    """By module and name, the module whose page describes it. A class may be in two modules."""
    first: dict[object, str] = {}
    found = {}
    for module in public_modules():
        for name in module.__all__:
            value = getattr(module, name)
            key = (name, value) if inspect.isclass(value) else (name, module)
            found[module.__name__, name] = first.setdefault(key, module.__name__)
    return found


HOMES = homes()
OURS = ("framework", "ddc_plugins")


def write_api_pages(app: Sphinx) -> None:
    """Write a page for each public module into api/, which git ignores."""
    shutil.rmtree(HERE / "api", ignore_errors=True)
    (HERE / "api").mkdir()
    for module in (each for each in public_modules() if each.__all__):
        title = module.__name__
        elsewhere = {name: HOMES[title, name] for name in module.__all__}
        elsewhere = {name: home for name, home in elsewhere.items() if home != title}
        lines = [title, "=" * len(title), "", f".. automodule:: {title}"]
        if title == "framework.mpc":  # Its controllers inherit `step` from a private base.
            lines.append("   :inherited-members: Supervised, Component")
        if elsewhere:
            links = ", ".join(f":py:obj:`{home}.{name}`" for name, home in elsewhere.items())
            lines += [f"   :exclude-members: {', '.join(elsewhere)}", "", f"It also has {links}."]
        (HERE / "api" / f"{title}.rst").write_text("\n".join([*lines, ""]), encoding="utf-8")


def convert_docstring(app: Sphinx, kind: str, *others: object) -> None:
    """Bars are norms here. Napoleon is kept from attributes, where it takes a colon for a type."""
    lines = others[-1]
    assert isinstance(lines, list)
    lines[:] = [re.sub(r"\|(\S[^|]*)\|", r"\\|\1\\|", line) for line in lines]
    if kind in ("class", "function", "method"):
        lines[:] = GoogleDocstring(lines).lines()


def show_public_bases(app: Sphinx, name: str, cls: type, _: object, bases: list[type]) -> None:
    public = [each for each in cls.__mro__[1:] if each.__name__ in {name for _, name in HOMES}]
    bases[:] = (
        public[:1] or [each for each in bases if not each.__module__.startswith(OURS)] or [object]
    )


def hide_signature(app: Sphinx, kind: str, name: str, value: object, *_: object) -> object:
    """A protocol is never constructed."""
    return ("", None) if getattr(value, "_is_protocol", False) else None


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the sidebar from the tables of index.md, and link the Python reference to api/."""
    if page == "index":
        for caption, table in re.findall(r"(?ms)^## (.*?)$(.*?)(?=^## |\Z)", source[0]):
            entries = re.findall(r"(?m)^\| \[(.*?)\]\((.*?)\.md\)", table)
            source[0] += _toctree([f":caption: {caption}", *(f"{a} <{b}>" for a, b in entries)])
    elif page == "python-reference":
        head, *sections = source[0].split("\n## ")
        modules = [each.split("\n")[0] for each in sections]
        for (module, name), home in HOMES.items():
            i = modules.index(module)
            link = f"\n| {{py:obj}}`~{home}.{name}` |"
            sections[i] = sections[i].replace(f"\n| `{name}` |", link)
        source[0] = "\n## ".join([head, *sections]) + _toctree([f"api/{each}" for each in modules])


def _toctree(lines: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", *lines, "```", ""])


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_api_pages)
    app.connect("autodoc-process-docstring", convert_docstring)
    app.connect("autodoc-process-signature", hide_signature)
    app.connect("autodoc-process-bases", show_public_bases)
    app.connect("source-read", add_navigation)
