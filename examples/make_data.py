"""Write the simulated data files of this folder. Nothing in them was measured."""

from pathlib import Path

import numpy as np

import subdiffusion as sd
from subdiffusion.files.data import csv_text

HERE = Path(__file__).parent


def with_paper_noise(name, orders):
    data = sd.read_model(HERE / f"{name}.toml").simulate(orders, noise=0.02)
    return data, f"orders {orders}, relative noise of up to 2 %"


def gel():
    given = sd.read_model(HERE / "gel.toml")
    system = sd.System(given.system.domain, [[0]], [1], diffusivity=[4e-9])
    volts = 0.25 * sd.Forward(system, given.times, given.at, "laplace")([0.7]) + 0.03
    volts += np.random.default_rng(0).normal(0, 0.001, volts.shape)
    recipe = "order 0.7, diffusivity 4e-9, gain 0.25, baseline 0.03, normal noise of 0.001"
    return sd.Observations(given.times, volts, given.at), recipe


def files():
    made = {
        "paper": with_paper_noise("paper", (0.9, 0.5)),
        "plate": with_paper_noise("plate", (0.45, 0.8)),
        "gel": gel(),
    }
    for name, (data, recipe) in made.items():
        header, *rows = csv_text(data).splitlines()
        rows = [",".join(f"{float(cell):.7g}" for cell in row.split(",")) for row in rows]
        yield f"{name}.csv", "\n".join([f"# Simulated data: {recipe}.", header, *rows, ""])


if __name__ == "__main__":
    for name, text in files():
        (HERE / name).write_text(text)
