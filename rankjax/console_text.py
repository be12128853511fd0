"""Text for a console whose encoding lacks some characters, such as cp1252 or ASCII."""

import re
import sys

_SIGNS = {"–": "-", "−": "-", "×": "x", "·": "*", "±": "+/-", "²": "^2", "′": "'", "…": "..."}
_LETTERS = {"α": "alpha", "λ": "lambda", "Ψ": "Psi"}
# A Greek letter is a symbol only where it is no part of a word.
_SPELT = re.compile(rf"[{''.join(_SIGNS)}]|(?<![^\W\d])[{''.join(_LETTERS)}](?![^\W\d])")


def encoding_of(stream: object) -> str:
    """Return a stream's encoding. One that has none takes any text."""
    return getattr(stream, "encoding", None) or "utf-8"


def spelt(text: str, encoding: str) -> str:
    """Spell out those of the library's own symbols that the encoding lacks."""

    def spelling(found: re.Match[str]) -> str:
        sign = found[0]
        return sign if escaped(sign, encoding) == sign else (_SIGNS | _LETTERS)[sign]

    return _SPELT.sub(spelling, text)


def escaped(text: str, encoding: str) -> str:
    """Write the characters that the encoding lacks as escapes, which keep labels distinct."""
    return text.encode(encoding, "backslashreplace").decode(encoding)


def for_console(text: str) -> str:
    """Return text that standard output can print."""
    encoding = encoding_of(sys.stdout)
    return escaped(spelt(text, encoding), encoding)
