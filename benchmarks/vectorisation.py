"""Count the packed and the scalar floating-point instructions in each kernel's assembly."""

import re

import numpy as np
from numba.core.caching import NullCache

from bayes_emos.kernels import compiler, csg, gev, incomplete_gamma

PARAMETERS, AMOUNTS = np.ones((4, 8)) / 2, np.ones(8)
KERNELS = {
    "incomplete gamma": (incomplete_gamma.gamma_ratio, AMOUNTS, AMOUNTS),
    "CSG CRPS": (csg.crps, PARAMETERS, AMOUNTS),
    "CSG likelihood": (csg.log_loss, PARAMETERS, AMOUNTS),
    "CSG probabilities": (csg.probabilities, PARAMETERS, AMOUNTS),
    "GEV CRPS": (gev.crps, PARAMETERS, AMOUNTS),
}

for name, (kernel, *arguments) in KERNELS.items():
    fresh = compiler.kernel(kernel.py_func)
    fresh._cache = NullCache()  # cached code has no assembly to show
    fresh(*arguments)
    (assembly,) = fresh.inspect_asm().values()
    counts = {
        register: len(re.findall(rf"(?:fma\w*|mul|div)pd\s.*%{register}", assembly))
        for register in ("zmm", "ymm", "xmm")
    }
    calls = set(re.findall(r"\$(exp|log|lgamma|pow)\b", assembly))
    print(f"{name:<20}packed, by register: {counts}   calls into libm: {sorted(calls) or 'none'}")
