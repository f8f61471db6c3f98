"""What MkDocs does after it has built the site."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from pygments.formatters import HtmlFormatter


def on_post_build(config: MkDocsConfig) -> None:
    site = Path(config.site_dir)
    # A page that is opened from a folder may load a script, but may not fetch a JSON file.
    index = (site / "search" / "search_index.json").read_text(encoding="utf-8")
    (site / "search" / "index.js").write_text(f"const SEARCH_INDEX = {index};\n", encoding="utf-8")
    colours = HtmlFormatter(style="default").get_token_style_defs(".codehilite")
    (site / "css" / "code.css").write_text("\n".join(colours), encoding="utf-8")
