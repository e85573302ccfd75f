"""Puts a page together from its files in page/ and the data that it draws."""

import json
import re
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np


def rounded(values: np.ndarray) -> list[float | None]:
    return [float(f"{x:.7g}") if np.isfinite(x) else None for x in values]


def held_in(weights: np.ndarray) -> dict[str, list[Any]]:
    """The assets that are held and their weights, largest first."""
    assets = np.argsort(-weights, kind="stable")
    assets = assets[weights[assets] != 0]
    return {"assets": assets.tolist(), "weights": rounded(weights[assets])}


def page_html(name: str, data: Mapping[str, object]) -> str:
    """One file with no outside links."""
    page = files("jaxport.frontier") / "page"
    parts = {part: (page / part).read_text(encoding="utf-8") for part in ("style.css", "charts.js", f"{name}.js")}
    # With no "<" in it, the data cannot close its script element or open a comment.
    parts["data"] = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    template = (page / f"{name}.html").read_text(encoding="utf-8")
    return re.sub(r"\{\{([\w.]+)\}\}", lambda match: parts[match[1]], template)
