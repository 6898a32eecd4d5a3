"""For MkDocs: typesets the mathematics when the site is built, and fills in the page of commands."""

import html
import re

import typer
from latex2mathml.converter import convert

from relopt.cli import app

# As pymdownx.arithmatex marks it.
_MATHEMATICS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace("<!-- commands -->", _commands()) if "<!-- commands -->" in markdown else markdown


def on_page_content(content: str, **_: object) -> str:
    def typeset(found: re.Match[str]) -> str:
        mathml = convert(
            html.unescape(found[2]).replace(r"\_", "_"), display="block" if found[1] == "div" else "inline"
        )
        if "\\" in mathml:
            raise ValueError(f"a command in {found[2]} is not known")
        # Browsers put no space after the name of a function.
        mathml = re.sub(r"<m[io]>(ln|exp)</m[io]>", r'\g<0><mspace width="0.17em"/>', mathml)
        return f'<{found[1]} class="arithmatex">{mathml}</{found[1]}>'

    return _MATHEMATICS.sub(typeset, content)


def _commands() -> str:
    group = typer.main.get_command(app)
    sections = []
    for name, command in group.commands.items():  # type: ignore[attr-defined]
        context = command.context_class(command, info_name=f"relopt {name}", terminal_width=100)
        sections.append(f"## {name}\n\n```\n{command.get_help(context)}\n```")
    return "\n\n".join(sections)
