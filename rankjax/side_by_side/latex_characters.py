"""Any label as LaTeX that pdflatex sets without a package."""

import re
import unicodedata

from rankjax.reports.markup import printable

# What LaTeX's own UTF-8 support sets in its default fonts, beside accents and symbols given below.
_NATIVE = frozenset(
    "¡¢£¤¥¦§¨©ª¬®¯°´µ¶·¸º¼½¾¿÷†‡•…‰₡₤₦₩₫€₱℃№™←↑→↓‘’“”—"
    "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿ"
    "ĀāĂăĆćĈĉĊċČčĎďĒēĔĕĖėĚěĜĝĞğĠġĢģĤĥĨĩĪīĬĭİıĴĵĶķĹĺĻļĽľŁłŃńŅņŇňŌōŎŏŐőŒœ"
    "ŔŕŖŗŘřŚśŜŝŞşŠšŢţŤťŨũŪūŬŭŮůŰűŴŵŶŷŸŹźŻżŽžȘșȚț"
)
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327\u0328\u0331",
        "`'^~=u.\"rHvdckb",
        strict=True,
    )
)
_MATHEMATICS = (
    r"−- ±\pm ∓\mp ×\times ≤\leq ≥\geq ≠\neq ≈\approx ≡\equiv ∼\sim ∝\propto ∞\infty √\surd "
    r"′{}^\prime ″{}^{\prime\prime} ‴{}^{\prime\prime\prime} ∑\sum ∏\prod ∫\int ∂\partial ∆\Delta "
    r"∈\in ∉\notin ⊂\subset ⊃\supset ⊆\subseteq ⊇\supseteq ∩\cap ∪\cup ∅\emptyset ∧\wedge ∨\vee "
    r"∀\forall ∃\exists ≻\succ ≺\prec ≪\ll ≫\gg ⇒\Rightarrow ⇐\Leftarrow ⇔\Leftrightarrow "
    r"↔\leftrightarrow ⋅\cdot ∙\bullet ∗\ast ∘\circ ★\star ♥\heartsuit ♦\diamondsuit ♠\spadesuit "
    r"♣\clubsuit ♯\sharp ♭\flat ℓ\ell ς\varsigma ⟨\langle ⟩\rangle ‖\|"
)
_IN_T1 = (
    r"«\guillemotleft »\guillemotright ‹\guilsinglleft ›\guilsinglright „\quotedblbase "
    r"‚\quotesinglbase Ð\DH ð\dh Þ\TH þ\th Đ\DJ đ\dj Ŋ\NG ŋ\ng"
)


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name if letter.islower() else name.capitalize()}$"


def _in_t1(command: str) -> str:
    """The default font encoding lacks some Latin letters and quotation marks."""
    return rf"{{\fontencoding{{T1}}\selectfont{command}}}"


# Brackets and stars are braced, since \\ would take them for its own arguments.
_ESCAPES = (
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}
    | {letter: _greek(letter) for letter in _GREEK}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΥΧο", "ABEZHIKMNOPTYXo", strict=True))
    | {each[0]: f"${each[1:]}$" for each in _MATHEMATICS.split()}
    | {each[0]: _in_t1(each[1:]) for each in _IN_T1.split()}
    | dict.fromkeys("\xad\u200b\u200e\u200f\u2060\ufe0f\ufeff", "")
    | dict.fromkeys("‐‑", "{-}")
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
        "–": "--",
        "⁄": "/",
        "ʼ": "'",
        "ʻ": "‘",
        "²": "$^2$",
    }
)


def latex_text(text: object) -> str:
    """Return text that LaTeX prints as it stands. A character that has no command is kept."""
    plain = printable(unicodedata.normalize("NFC", " ".join(str(text).split())))
    parts = re.split(r"(?<=-)(?=-)", plain)  # two hyphens would become a dash
    return "{}".join("".join(_command(each) for each in part) for part in parts)


def beyond_pdflatex(latex: str) -> list[str]:
    """List the characters that pdflatex cannot set."""
    return [each for each in dict.fromkeys(latex) if not (each.isascii() or each in _NATIVE)]


def _command(character: str) -> str:
    if character in _ESCAPES or not beyond_pdflatex(character):
        return _ESCAPES.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if marks and letter.isascii() and letter.isalpha() and {*marks} <= _ACCENTS.keys():
        for mark in marks:
            letter = f"\\{_ACCENTS[mark]}{{{letter}}}"
        return _in_t1(letter) if "\u0328" in marks else letter
    # Ligatures, full-width forms, fractions and raised or lowered figures have plain equivalents.
    plain = unicodedata.normalize("NFKC", character)
    if plain == character or beyond_pdflatex(command := "".join(map(_command, plain))):
        return character
    place = re.match("<(super|sub)>", unicodedata.decomposition(character))
    return rf"\text{place[1]}script{{{command}}}" if place else command
