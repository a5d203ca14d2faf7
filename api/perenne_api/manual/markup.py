"""One page's Markdown as HTML, in GitHub's dialect, so that a page reads the same in both.

A formula is TeX in a `math` block, or between $` and `$ in a line. It becomes MathML, which
browsers draw with no script and no font of ours.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import pygments
from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name

_COLOURED = ("python", "toml", "sql", "sh", "json")
_FORMULA = re.compile(r"\$`([^`]+)`\$")


@dataclass
class Section:
    """A heading, and the plain words that stand under it."""

    level: int
    title: str
    anchor: str
    words: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Page:
    html: str
    sections: list[Section]

    @property
    def title(self) -> str:
        return self.sections[0].title


def draw(markdown: str, address: Callable[[str], str]) -> Page:
    """`address` gives the place of a file of the manual, from its name in `docs`."""
    tokens = _PARSER.parse(markdown)
    sections: list[Section] = []
    seen: Counter[str] = Counter()
    for position, token in enumerate(tokens):
        if token.type == "heading_open":
            title = _words(tokens[position + 1])
            slug = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            anchor = f"{slug}-{seen[slug]}" if seen[slug] else slug
            seen[slug] += 1
            token.attrSet("id", anchor)
            sections.append(Section(int(token.tag[1]), title, anchor))
        elif token.type in ("th_open", "td_open") and "style" in token.attrs:
            token.attrSet("class", str(token.attrs.pop("style")).removeprefix("text-align:"))
        elif token.type == "tr_close" and sections:
            sections[-1].words.append("·")
        elif token.type in ("inline", "fence") and token.info != "math":
            _point_links(token.children or [], address)
            if sections and tokens[position - 1].type != "heading_open":
                sections[-1].words.append(_words(token))
    return Page(_PARSER.renderer.render(tokens, _PARSER.options, {}), sections)


def _words(token: Token) -> str:
    if token.children is None:
        return " ".join(token.content.split())
    kept = (part for part in token.children if part.type != "formula")
    return "".join(" " if part.type == "softbreak" else part.content for part in kept)


def _point_links(parts: list[Token], address: Callable[[str], str]) -> None:
    """A link to the source code, which is not in the manual, keeps its path as a tip."""
    for position, part in enumerate(parts):
        key = {"link_open": "href", "image": "src"}.get(part.type)
        if key is None or re.match(r"#|\w+:", target := str(part.attrs[key])):
            continue
        if target.startswith("../"):
            closing = next(later for later in parts[position:] if later.type == "link_close")
            part.tag = closing.tag = "span"
            part.attrs = {"title": target.removeprefix("../")}
        else:
            name, mark, anchor = target.partition("#")
            part.attrSet(key, address(name) + mark + anchor)


def _read_formula(state: StateInline, silent: bool) -> bool:
    found = _FORMULA.match(state.src, state.pos, state.posMax)
    if found:
        if not silent:
            state.push("formula", "math", 0).content = found[1]
        state.pos = found.end()
    return bool(found)


def _formula(_: object, tokens: Sequence[Token], position: int, *__: Any) -> str:
    return convert(tokens[position].content)


def _fence(_: object, tokens: Sequence[Token], position: int, *__: Any) -> str:
    """Each line of a `math` block is a formula of its own. What may scroll takes the focus."""
    language, text = tokens[position].info.strip(), tokens[position].content
    if language == "math":
        lines = (line.removesuffix("\\\\") for line in text.strip().splitlines())
        formulas = "".join(convert(line, display="block") for line in lines)
        return f'<div class="formulas" tabindex="0">{formulas}</div>\n'
    if language in _COLOURED:
        code = pygments.highlight(text, get_lexer_by_name(language), HtmlFormatter(nowrap=True))
    else:
        code = escape(text)
    return f'<pre tabindex="0"><code>{code}</code></pre>\n'


def _parser() -> MarkdownIt:
    parser = MarkdownIt("commonmark").enable("table")
    parser.inline.ruler.before("backticks", "formula", _read_formula)
    parser.add_render_rule("formula", _formula)
    parser.add_render_rule("fence", _fence)
    parser.add_render_rule("table_open", lambda *_: '<div class="scroll" tabindex="0"><table>')
    parser.add_render_rule("table_close", lambda *_: "</table></div>\n")
    # Raw HTML stays text, as in `<kind>.toml`; a comment is for whoever edits the page.
    parser.add_render_rule("html_inline", _raw)
    parser.add_render_rule("html_block", _raw)
    return parser


def _raw(_: object, tokens: Sequence[Token], position: int, *__: Any) -> str:
    text = tokens[position].content
    return "" if text.startswith("<!--") else escape(text)


_PARSER = _parser()
