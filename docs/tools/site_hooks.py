"""Makes the pages read on the site as they do in a clone.

It brings in the files outside docs/ that they link to, and turns their formulas into MathML, which browsers typeset
without a script or a download.
"""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

PROJECT = Path(__file__).parents[2]
PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
EXAMPLES = [*sorted(PROJECT.glob("configs/*.yaml")), *sorted(PROJECT.glob("effcorr/config/presets/*.yaml"))]


def on_files(files, config):
    for source, name in PAGES.items():
        text = (PROJECT / source).read_text().replace("](docs/", "](").replace("](CONTRIBUTING.md", "](contributing.md")
        files.append(File.generated(config, name, content=text))
    for path in EXAMPLES:  # as .txt, which a browser shows
        files.append(File.generated(config, f"{path.relative_to(PROJECT)}.txt", content=path.read_text()))
    return files


def on_page_markdown(markdown, **_):
    markdown = re.sub(r"(?ms)^```math\n(.*?)^```", r"$$\n\1$$", markdown)
    return re.sub(r"\]\(\.\./([^)]+\.yaml)\)", r"](\1.txt)", markdown)


def on_page_content(content, **_):
    return re.sub(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', as_mathml, content)


def as_mathml(match):
    tag, latex = match[1], html.unescape(match[2])
    latex = latex.replace("{aligned}", "{align*}")  # the converter's name for it
    latex = latex.replace(r"\langle\!\langle", "⟪").replace(r"\rangle\!\rangle", "⟫")  # MathML has no negative space
    latex = latex.replace(r"\lvert", r"\left|").replace(r"\rvert", r"\right|")  # or the two bars differ in size
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    if unknown := re.findall(r"\\\w+", mathml):
        raise ValueError(f"The formula {latex} has commands that cannot be typeset: {unknown}")
    return f'<{tag} class="formula">{mathml}</{tag}>'
