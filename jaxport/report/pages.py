"""Puts a page together from its files in page/ and the data that it draws."""

import json
import re
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from jaxport.notes import is_recorded_warning


def rounded(values: np.ndarray) -> list[float | None]:
    return [float(f"{x:.7g}") if np.isfinite(x) else None for x in values]


def held_in(weights: np.ndarray) -> dict[str, list[Any]]:
    """Return the assets that are held and their weights, largest first."""
    assets = np.argsort(-weights, kind="stable")
    assets = assets[weights[assets] != 0]
    return {"assets": assets.tolist(), "weights": rounded(weights[assets])}


def notes_by_level(notes: Sequence[str]) -> dict[str, list[str]]:
    """Return the warnings, which head a page, apart from the other notes."""
    return {
        "warnings": [note for note in notes if is_recorded_warning(note)],
        "notes": [note for note in notes if not is_recorded_warning(note)],
    }


def page_html(name: str, title: str, data: Mapping[str, object]) -> str:
    """Return one file with no outside links: the body and the script of this name, in the frame
    that all pages share.
    """

    def text_of(file: str) -> str:
        return (files("jaxport.report") / "page" / file).read_text(encoding="utf-8")

    parts = {file: text_of(file) for file in ("style.css", "charts.js")}
    parts |= {"title": title, "body": text_of(f"{name}.html"), "script": text_of(f"{name}.js")}
    # With no "<" in it, the data cannot close its script element or open a comment.
    parts["data"] = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return re.sub(r"\{\{([\w.]+)\}\}", lambda match: parts[match[1]], text_of("frame.html"))
