"""pycaputo's L1 method on the same central differences: an independent check and a peer."""

import numpy as np
from pycaputo.controller import make_fixed_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepAccepted
from pycaputo.fode.caputo import L1
from pycaputo.stepping import evolve


def pycaputo_l1(matrix, start, orders, steps):
    """States at t = 1/steps, ..., 1 of ∂^α (u − u0) + matrix u = 0, as (steps, K, nodes)."""
    per_unknown = np.repeat(orders, len(start) // len(orders))
    method = L1(
        ds=tuple(CaputoDerivative(float(order)) for order in per_unknown),
        control=make_fixed_controller(1 / steps, tstart=0.0, nsteps=steps),
        source=lambda t, y: -matrix @ y,
        source_jac=lambda t, y: -matrix,
        y0=(start,),
    )
    states = [e.y for e in evolve(method, dtinit=1 / steps) if isinstance(e, StepAccepted)]
    return np.array(states[1 : steps + 1]).reshape(steps, len(orders), -1)
