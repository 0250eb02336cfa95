"""Brings into the site the files outside docs/ that its pages link to, so that a link works there as in a clone."""

import re
from pathlib import Path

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
    return re.sub(r"\]\(\.\./([^)]+\.yaml)\)", r"](\1.txt)", markdown)
