"""What SciPy's RK45 conserves on the second-order top, beside a splitting method.

python examples/audit_scipy.py [END_TIME]
"""

import sys
from typing import Any

from scipy.integrate import solve_ivp

import systems
from integrators import audit, solve


def main(end: float = 2000) -> tuple[Any, Any]:
    top = systems.second_order_top()
    start = top.space.pack(top.example)
    theirs = audit(top, solve_ivp(top.rhs, (0, end), start, rtol=1e-6, atol=1e-9))
    ours = solve(top, (0, end), start, step=0.25).report()
    print(theirs, ours, sep="\n\n")
    return theirs, ours


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
