"""When two labels are the same word."""

import re
import unicodedata
from collections.abc import Collection, Mapping

from rankjax.errors import listing

PLAIN_PUNCTUATION = str.maketrans("–—‐‘’“”", "---''\"\"")


def label_key(label: object) -> str:
    """Return what is left of a label without its case, spacing, typography and final full stop."""
    key = "".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    key = key.translate(PLAIN_PUNCTUATION)
    return key.removesuffix(".") or key


def case_key(label: object) -> str:
    """Return a label without its case and outer spaces, which never tell two labels apart."""
    return trimmed(str(label)).casefold()


def trimmed(text: str) -> str:
    """Compose accents, and drop the spaces round a text, visible or not."""
    return unicodedata.normalize("NFC", text).strip().strip(" \u200b\u200e\u200f\u2060\ufeff")


def has_twins(labels: Collection[object]) -> bool:
    """Whether two labels would be merged that differ in more than case and outer spaces."""
    return len(set(map(label_key, labels))) < len(set(map(case_key, labels)))


def merge_doubt(read_as: Mapping[str, str]) -> str | None:
    """Return the warning that is due if labels that differ in more than case were merged."""
    far = {old: new for old, new in read_as.items() if case_key(old) != case_key(new)}
    if not far:
        return None
    return (
        f"{listing(far)} was read as {listing(far.values())}, which differs only in spacing or "
        "punctuation. Pass merge_labels=False to keep them apart."
    )


def natural_key(label: object) -> list[tuple[int, str]]:
    """Sort ``Set 2`` before ``Set 10``."""
    parts = re.split(r"([0-9]+)", str(label).casefold())
    return [(len(own := part.lstrip("0")), own) if part.isdigit() else (0, part) for part in parts]
