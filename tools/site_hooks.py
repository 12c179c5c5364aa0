"""Lets the manual's links work both in the repository and on the site, which MkDocs builds from
docs/ alone.

The README becomes the first page. A file outside docs/ that a page links to is copied into the
site.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_LINK_TARGET = re.compile(r"(?<=\]\()[^\s()#:]+(?=[#)])")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    root = Path(config.docs_dir).parent
    readme = (root / "README.md").read_text("utf-8")
    files.append(File.generated(config, "index.md", content=readme))
    for page in files.documentation_pages():
        page.content_string = _with_site_links(page, files, config)
    return files


def _with_site_links(page: File, files: Files, config: MkDocsConfig) -> str:
    root = Path(config.docs_dir).parent
    folder_on_site = posixpath.dirname(page.src_uri) or "."
    folder_in_repository = posixpath.join("docs", folder_on_site)
    if page.src_uri == "index.md":
        folder_in_repository = "."

    def relinked(match: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder_in_repository, match[0]))
        if target == "README.md":
            place = "index.md"
        elif target.startswith("docs/"):
            place = target.removeprefix("docs/")
        elif target.startswith(("../", "/")) or not (root / target).is_file():
            return match[0]  # MkDocs reports it
        else:
            place = f"repository/{target}.txt"  # which a browser shows
            if place not in files.src_uris:
                files.append(File.generated(config, place, abs_src_path=str(root / target)))
        return posixpath.relpath(place, folder_on_site)

    return _LINK_TARGET.sub(relinked, page.content_string)
