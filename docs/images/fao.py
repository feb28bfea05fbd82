"""Draw fao.png from a saved result of each model: `python docs/images/fao.py PAPER CORRECTED`."""

import io
import sys
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import mdsbm_jax as mdsbm
from mdsbm_jax import plots

TITLES = "The paper’s model", "The size-corrected model"

figure = Figure((12, 5.4), layout="constrained")
for half, title, saved in zip(figure.subfigures(1, 2), TITLES, sys.argv[1:], strict=True):
    fit = mdsbm.load(saved).best
    world, edges = half.subplots(2, height_ratios=(3, 1.7))
    plots.cluster_map(fit, ax=world)
    world.get_legend().remove()
    world.set_title(f"{title}, K = {fit.n_clusters}", fontsize=15, fontweight="bold")
    unused = Figure().subplots(3) if fit.options.size_corrected else []
    plots.sizes(fit, ax=[edges, *unused])
    note = f"The clusters explain {fit.size_explained:.0%} of the variance in size"
    edges.set_title(note, fontsize=13)
    edges.set_xlabel("A country’s edges, in and out", fontsize=11)
buffer = io.BytesIO()
figure.savefig(buffer, dpi=140)
small = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
small.save(Path(__file__).with_suffix(".png"), optimize=True)
