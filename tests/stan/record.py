"""Writes answers.json: Stan's log densities and gradients for the programs here.

Needs `pip install stanli`.
"""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
import stanli

HERE = Path(__file__).parent
lines = []
for program in sorted(HERE.glob("*.stan")):
    model = stanli.Model(str(program))
    count = 24 if program.stem == "branches" else 3
    points = np.random.default_rng(1).uniform(-1, 1, (count, model.n_unconstrained))
    points = points.round(3)
    densities, gradients = zip(*map(model.log_prob_grad, points), strict=True)
    answer = {
        "points": points.tolist(),
        "log_density": densities,
        "gradient": np.array(gradients).tolist(),
    }
    lines.append(f'"{program.stem}": {json.dumps(answer)}')
method = f"Written by record.py, from Stan by way of stanli {version('stanli')}, at seeded unconstrained points."
answers = ",\n".join(lines)
(HERE / "answers.json").write_text(
    f'{{"method": "{method}", "programs": {{\n{answers}\n}}}}\n'
)
