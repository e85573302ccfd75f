"""MkDocs hooks that add the notebooks and the command's help to the site."""

import re
import subprocess
import sys
from pathlib import Path

from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

from jaxport.cli.main import app

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
HELP_MARKER = "<!-- help -->"


def on_files(files, config):
    """Make a page of each notebook, with the outputs that it was saved with."""
    exporter = MarkdownExporter()
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        page, resources = exporter.from_filename(path, {"unique_key": path.stem})
        for name, content in {f"{path.stem}.md": page, **resources["outputs"]}.items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    return files


def on_page_markdown(markdown, **_):
    """Point links at the notebooks' pages, which lie one folder nearer than the notebooks, and fill in the help."""
    markdown = re.sub(r"\.\./(notebooks/\w+)\.ipynb", r"\1.md", markdown)
    if HELP_MARKER not in markdown:
        return markdown
    sections = (help_section(command.callback.__name__) for command in app.registered_commands)
    return markdown.replace(HELP_MARKER, "\n".join(sections))


def help_section(command):
    text = subprocess.check_output([sys.executable, "-m", "jaxport", command, "--help"], text=True)
    return f"## jaxport {command}\n\n```text\n{text}```\n"
