"""What SciPy's RK45 conserves on the second-order top, beside a splitting method.

python examples/audit_scipy.py [END_TIME]
"""

import sys

from scipy.integrate import solve_ivp

import systems
from integrators import audit, solve


def main(end: float = 2000) -> None:
    top = systems.second_order_top()
    start = top.space.pack(top.example)
    print(audit(top, solve_ivp(top.rhs, (0, end), start, rtol=1e-6, atol=1e-9)), end="\n\n")
    print(solve(top, (0, end), start, step=0.25).report())


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
