"""Names a family in words, for titles and legends."""

from collections.abc import Iterable, Mapping
from typing import Any

from gpu_hdrg.fit.families import telling_labels
from gpu_hdrg.labels import (
    CIRCUIT,
    DEPOLARIZING,
    EXPERIMENT,
    P_ERASE,
    PHI_LAMBDA,
    QUDIT,
    SUBGRAPH,
    SYNDROME,
    P,
)

_WORDS: dict[str, dict[Any, str]] = {
    "kind": {SUBGRAPH: "subgraph percolation", SYNDROME: "syndrome percolation"},
    "code": {
        "toric": "toric code",
        "planar": "planar code",
        "color": "colour code",
        "cubic": "Haah's code",
        "surface": "surface code",
        "custom": "unnamed code",
    },
    "model": {
        QUDIT: "independent noise",
        DEPOLARIZING: "depolarizing noise",
        PHI_LAMBDA: "Φ-Λ model",
        CIRCUIT: "circuit noise",
        EXPERIMENT: "experiment",
    },
    "rounds": {1: "1 round"},
}
_PATTERNS = {
    "dim": "dimension {}",
    "rounds": "{} rounds",
    "p_measure": "measurement error {}",
    P_ERASE: "erasure rate {}",
    "shifts": "shifts {}",
    "revision": "revision {}",
    "version": "version {}",
    "swept_with": "family {}",
}


def in_words(name: str, value: Any) -> str:
    """Returns one label as it reads in a title."""
    return _WORDS.get(name, {}).get(value) or _PATTERNS.get(name, "{}").format(value)


def caption(labels: Mapping[str, Any], among: Iterable[Mapping[str, Any]] = ()) -> str:
    """Returns a family's `telling_labels` in words, escaped for Matplotlib.

    That takes $ for mathematics, and hides a label that starts with _.
    """
    shown = telling_labels(labels, among)
    if labels.get("code") == "toric":  # which a reader of the picture cannot know to be usual
        first = {name: shown[name] for name in ("decoder", "kind") if name in shown}
        shown = first | {"code": "toric"} | shown
    words = [in_words(name, value) for name, value in shown.items()]
    if labels.get("axis") == P_ERASE:
        words.append(f"p = {labels[P]:g}")
    text = ", ".join(words).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
