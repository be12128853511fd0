"""Write recipes out as a Python script."""

import keyword
import textwrap

from rankjax.recipes import SLOT, Recipe

_WIDTH = 88


def steps(*recipes: Recipe) -> list[Recipe]:
    """List every step once, after those that it needs."""
    listed: dict[int, Recipe] = {}

    def visit(step: Recipe) -> None:
        if id(step) not in listed:
            for each in step.inputs:
                visit(each)
            listed[id(step)] = step

    for recipe in recipes:
        visit(recipe)
    return list(listed.values())


def script(*recipes: Recipe) -> str:
    """Return the code that repeats some results. ``...`` stands for what the reader supplies."""
    names: dict[int, str] = {}
    lines = ["import rankjax as rj", ""]
    for step in steps(*recipes):
        name, number = step.name + "_" * keyword.iskeyword(step.name), 1
        while name in names.values():
            number += 1
            name = f"{step.name}_{number}"
        names[id(step)] = name
        first, *rest = step.code.split(SLOT)
        filled = (names[id(each)] + text for each, text in zip(step.inputs, rest, strict=True))
        line = f"{name} = {first}{''.join(filled)}"
        if remark := " ".join(step.remark.split()):
            fits = len(line.split("\n")[-1]) + len(remark) + 4 <= _WIDTH
            line += f"{'  ' if fits else chr(10)}# {remark}"
        if step.scopes:
            line = f"with {', '.join(step.scopes)}:\n{textwrap.indent(line, '    ')}"
        lines.append(line)
    return "\n".join(lines)
