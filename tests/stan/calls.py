"""The lines of the files in ../stan_library: a call, then its digest and that digest's gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Argument:
    kind: str
    sizes: list[int]
    # As written, with the last index running fastest.
    numbers: list[str]
    is_parameter: bool


def parse_argument(text: str) -> Argument:
    shape, *numbers = text.removeprefix("*").split()
    kind, *sizes = shape.split(":")
    return Argument(kind, [int(size) for size in sizes], numbers, text.startswith("*"))


def answer_again(
    file: str, answer: Callable[[str, list[Argument]], list[float]]
) -> None:
    """Keeps each line's call, and its count of numbers. A new line with no ` = ` gets them all."""
    path = Path(__file__).parent.parent / "stan_library" / file
    lines = []
    for line in path.read_text().splitlines():
        if not line.startswith("#"):
            call, _, old = line.partition(" = ")
            name, *arguments = call.split("; ")
            numbers = answer(name, [parse_argument(each) for each in arguments])[
                : len(old.split()) or None
            ]
            line = f"{call} = " + " ".join(
                f"{float(number) + 0.0:.13g}" for number in numbers
            )
        lines.append(line)
    path.write_text("\n".join(lines) + "\n")
