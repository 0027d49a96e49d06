"""The manual as web pages. Each keeps its address in the repository, so that its links work as they are."""

import re
from functools import cache
from html import escape
from pathlib import Path

from markdown_it import MarkdownIt

_CHECKOUT, _INSTALLED = Path(__file__).parents[2], Path(__file__).with_name("pages")
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>{title} · Tomolex manual</title>
<link rel="icon" href="{root}static/icon.svg">
<link rel="stylesheet" href="{root}static/base.css">
<link rel="stylesheet" href="{root}static/manual.css">
</head>
<body>
<header class="bar">
<a class="brand" href="{root}"><img src="{root}static/icon.svg" alt="" width="24" height="24">Tomolex</a>
<nav aria-label="Main">
<a href="{root}">Back to the service</a>
<a href="{root}manual/README.md">Manual</a>
</nav>
</header>
<main class="manual">{body}</main>
</body>
</html>
"""


@cache
def contents() -> dict[str, Path]:
    """Every page and picture, by its address. Nothing else is served."""
    root = _CHECKOUT if (_CHECKOUT / "docs/options.md").is_file() else _INSTALLED
    patterns = ("README.md", "CONTRIBUTING.md", "LICENSE", "CITATION.cff", "docs/*.md", "docs/images/*")
    return {path.relative_to(root).as_posix(): path for each in patterns for path in root.glob(each)}


@cache
def rendered(name: str) -> str:
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    text = re.sub(r"^<!--.*?-->$", "", contents()[name].read_text(encoding="utf-8"), flags=re.M | re.S)
    tokens, titles = markdown.parse(text), []
    for index, token in enumerate(tokens):
        token.attrs.pop("style", None)  # a column's alignment, which the security policy would refuse
        if token.type == "heading_open":
            titles.append(title := tokens[index + 1].content)
            token.attrSet("id", re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-"))  # as on GitHub
    body = markdown.renderer.render(tokens, markdown.options, {})
    return _PAGE.format(title=escape(titles[0]), root="../" * (name.count("/") + 1), body=body)
