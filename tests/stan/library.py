"""Answers the calls of ../stan_library/stan.txt, from Stan.

Needs `pip install stanli`.
"""

import math
import re

import numpy as np
import stanli
from calls import Argument, answer_again

# The matrices that these take must be symmetric: a pattern of names, and the places of those arguments.
SYMMETRIC = {
    r"multi_normal(_prec)?_lu?pdf": [2],
    r"multi_student_t_lu?pdf": [3],
    r"(inv_)?wishart_lu?pdf": [0, 2],
    r"lkj_corr_lu?pdf|cholesky_decompose|inverse_spd|mdivide_left_spd|quad_form_sym": [
        0
    ],
    r"mdivide_right_spd": [1],
}
INNER_SIZES = {"int": 0, "real": 0, "vector": 1, "row_vector": 1, "matrix": 2}


def declaration(argument: Argument, name: str) -> str:
    split = len(argument.sizes) - INNER_SIZES[argument.kind]
    outer, inner = argument.sizes[:split], argument.sizes[split:]
    return f"{f'array{outer} ' if outer else ''}{argument.kind}{inner or ''} {name};"


def assignments(argument: Argument, name: str, first: int) -> str:
    """Parameters take the elements of `p` after the `first`."""
    text = ""
    for place, index in enumerate(np.ndindex(*argument.sizes)):
        number = (
            argument.numbers[place]
            .replace("inf", "positive_infinity()")
            .replace("nan", "not_a_number()")
        )
        if argument.kind != "int" and re.fullmatch(r"-?\d+", number):
            number += ".0"
        value = f"p[{first + place + 1}]" if argument.is_parameter else number
        text += f"{name}{[each + 1 for each in index] or ''} = {value};"
    return text


def spelled(name: str, names: list[str]) -> str:
    if not name[0].isalpha():
        return f" {name} ".join(names)
    if re.search(r"_(lu?p[dm]f|l?c?cdf)$", name) and len(names) > 1:
        return f"{name}({names[0]} | {', '.join(names[1:])})"
    return f"{name}({', '.join(names)})"


# The digest of a result of each type: its elements, with the last index running fastest, times cosines.
DIGESTS = "".join(
    f"real digest({kind} x) {{ real total = 0; int place = 0; {loop} {{ total += {element} * cos(place); place += 1; }}"
    " return total; }"
    for kind, loop, element in [
        ("real", "", "x"),
        *(
            (kind, "for (i in 1:size(x))", "x[i]")
            for kind in ("vector", "row_vector", "array[] real")
        ),
        ("matrix", "for (i in 1:rows(x)) for (j in 1:cols(x))", "x[i, j]"),
        *(
            (kind, "for (i in 1:size(x)) for (j in 1:size(x[i]))", "x[i, j]")
            for kind in ("array[,] real", "array[] vector", "array[] row_vector")
        ),
    ]
)


def answer(name: str, arguments: list[Argument]) -> list[float]:
    names, point, starts = [f"a{place}" for place in range(len(arguments))], [], []
    blocks = {False: "", True: ""}
    for argument, variable in zip(arguments, names, strict=True):
        starts.append(len(point))
        blocks[argument.is_parameter] += declaration(argument, variable) + assignments(
            argument, variable, len(point)
        )
        point += [float(number) for number in argument.numbers if argument.is_parameter]
    program = f"""functions {{ {DIGESTS} }} transformed data {{ {blocks[False]} }}
        parameters {{ vector[{len(point) + 1}] p; }}
        model {{ {blocks[True]} target += digest({spelled(name, names)}); }}"""
    model = stanli.Model(stan_code=program)
    try:
        digest, gradient = model.log_prob_grad(np.array([*point, 0.0]))
    except RuntimeError:
        return [math.nan]
    for place, argument in enumerate(arguments):
        if argument.is_parameter and argument.kind == "matrix":
            slopes = gradient[starts[place] :][: len(argument.numbers)].reshape(
                argument.sizes
            )
            if any(
                re.fullmatch(pattern, name) and place in places
                for pattern, places in SYMMETRIC.items()
            ):
                slopes[:] = np.tril(slopes) + np.triu(slopes, 1).T
            # Stan gives slopes for the zeros above this factor's diagonal.
            if name.startswith("multi_normal_cholesky"):
                slopes[:] = np.tril(slopes)
    return [digest, *gradient[:-1]]


if __name__ == "__main__":
    answer_again("stan.txt", answer)
