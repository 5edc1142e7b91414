"""MkDocs hooks that take the files which the manual links to, outside `docs/`, into its site.

The pages link as plain files do, so `../examples/ring.yaml` leaves the site's folder. Such a file gets a copy
at `examples/ring.yaml`. A link to a file that does not exist gets none, and so fails the build.
"""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

DOCS = Path(__file__).parent
OUTWARD = re.compile(r"\]\(\.\./([^)#]+)")
INWARD = "](docs/"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add each file that a page links to."""
    linked = {name for page in DOCS.glob("*.md") for name in OUTWARD.findall(page.read_text("utf-8"))}
    for name in sorted(linked):
        if (DOCS.parent / name).is_file():
            files.append(File(name, str(DOCS.parent), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """In the site, the pages and those copies share one folder."""
    return OUTWARD.sub(r"](\1", markdown).replace(INWARD, "](")
