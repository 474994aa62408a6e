"""From a file on disk to a checked Site."""

import tomllib
from pathlib import Path
from typing import Any

from edge_app.errors import InputError
from edge_app.site.keys import Reader
from edge_app.site.site import Sections, Settings, Site


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text; save it as UTF-8") from None


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: {error}") from None


def parse_site(text: str, path: Path = Path("site.toml")) -> Site:
    document, reader = parse_toml(text, str(path)), Reader()
    settings = reader.values(Settings, document.pop("site", {}), "site")
    sections = reader.values(Sections, document, "")
    reader.finish(str(path))
    site = Site(path=path, text=text, **settings, **sections)
    reader.cross_check(site, "")
    reader.finish(str(path))
    return site


def load_site(path: Path) -> Site:
    return parse_site(read_text(path), path)
