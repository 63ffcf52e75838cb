"""Pieces of a penalty's formula, as plain text or LaTeX."""


def number(value: float, latex: bool) -> str:
    mantissa, _, exponent = f"{value:g}".partition("e")
    return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if latex and exponent else f"{value:g}"


def call(name: str, latex: bool, *arguments: str) -> str:
    inside = ", ".join(arguments)
    return rf"\operatorname{{{name}}}\left({inside}\right)" if latex else f"{name}({inside})"


def named(name: str, arg: str, latex: bool, **shape: float) -> str:
    """A function known by name; the keywords are the Greek letters of its shape, or q."""
    plain = {"lam": "λ", "gamma": "γ", "nu": "ν", "alpha": "α"}
    tex = {"lam": r"\lambda", "gamma": r"\gamma", "nu": r"\nu", "alpha": r"\alpha"}
    letters = tex if latex else plain
    settings = (f"{letters.get(key, key)}={number(value, latex)}" for key, value in shape.items())
    return call(name, latex, f"{arg}; {', '.join(settings)}")


def ratio(top: str, bottom: str, latex: bool) -> str:
    return rf"\frac{{{top}}}{{{bottom}}}" if latex else f"{top}/{bottom}"


def bracket(text: str, latex: bool) -> str:
    return rf"\left({text}\right)" if latex else f"({text})"


def power(base: str, exponent: float, latex: bool) -> str:
    return f"{{{base}}}^{{{number(exponent, latex)}}}" if latex else f"{base}^{exponent:g}"


def times(factor: float, text: str, latex: bool) -> str:
    return rf"{number(factor, latex)}\,{text}" if latex else f"{factor:g}·{text}"
