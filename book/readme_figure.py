"""Draw the README's figure, which is that of the page on Table 2."""

from pathlib import Path

from subdiffusion.paper.recovery import Recovery
from subdiffusion.plots.paper import error_spread

Path(__file__).with_suffix(".png").write_bytes(error_spread(Recovery(2), 200).encode())
