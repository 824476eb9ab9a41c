"""Direct minimisation of an action over polynomials, which shares nothing with the library."""

import casadi as ca
import numpy as np
from numpy.polynomial import legendre


class Curves:
    """Legendre series on [0, 1], sampled at Gauss's nodes, and IPOPT to choose them."""

    def __init__(self, degree=20):
        self.problem, self.degree, self.series = ca.Opti(), degree, []
        nodes, weights = legendre.leggauss(2 * degree)
        self.t, self.weights = (nodes + 1) / 2, weights / 2

    def unknown(self, size):
        """A new curve, as a function of the derivative and the times. It gives a row for each."""
        self.series.append(series := self.problem.variable(self.degree + 1, size))

        def sample(derivative=0, t=self.t):
            basis = legendre.legder(np.eye(self.degree + 1), derivative, scl=2)
            return ca.DM(legendre.legval(2 * np.atleast_1d(t) - 1.0, basis).T) @ series

        return sample

    def require(self, value, wanted=0):
        self.problem.subject_to(ca.vec(value) == np.ravel(wanted))

    def integral(self, values):
        return ca.dot(self.weights, values)

    def least(self, cost, starts=1):
        """The lowest minimum from some random first guesses."""
        self.problem.minimize(cost)
        quiet = {"print_level": 0, "sb": "yes", "tol": 1e-10, "max_iter": 300}
        self.problem.solver("ipopt", {"print_time": False, "error_on_fail": False}, quiet)
        random, found = np.random.default_rng(0), []
        for _ in range(starts):
            for series in self.series:
                decay = 0.5 ** np.arange(self.degree + 1)[:, None]
                self.problem.set_initial(series, random.normal(size=series.shape) * decay)
            solution = self.problem.solve_limited()
            if solution.stats()["success"]:
                found.append(solution.value(cost))
        return min(found)
