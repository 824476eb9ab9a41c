"""Draws a problem, and puts it to the library in random units."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from integrators import Event, solve
from poisson import Canonical, LiePoisson, System, se, so

from . import events, piecewise, pulsed, smooth  # noqa: F401  They fill MODELS.
from .models import MODELS, Model, decades
from .reference import Motion

MODELS.sort(key=lambda model: (model.family, model.name))
FAMILIES = sorted({model.family for model in MODELS})
ALGEBRAS = {"so3": so(3), "se3": se(3)}
SIGNS = {"left": 1, "right": -1}
DEFAULT_TOL, MEMBERS = 1e-10, 3
# The shares of the ways to put a problem. The last three are slow to run or to compile.
WAYS = [0.71, 0.25, 0.015, 0.015, 0.01]

# Methods that fit every model on their kind of space, with their orders.
CANONICAL_METHODS = {"gauss4": 4, "gauss8": 8, "rk4": 4, "midpoint": 2}
LIE_METHODS = {"blanes-moan4": 4, "kahan-li8": 8, "strang": 2, "rk4": 4}
SPLITTINGS = {"blanes-moan6": 6, "yoshida4": 4, "kahan-li8": 8, "strang": 2}
DEMANDING = {"stiff", "near-singular"}
UNSPLIT = {"inseparable", "magnetic_trap"}


@dataclass
class Problem:
    """A motion, and how it is put to `solve`.

    Attributes:
        units: Those of length, momentum and time, and the starting time. A backward run has
            negative units of momentum and time.
        way: "plain", "named", "ensemble", "numpy", "gradient", or "written" for constants that
            are written into the formula.
        fractions: The output times, as fractions of the span.
    """

    model: Model
    motion: Motion
    units: np.ndarray
    fractions: np.ndarray
    tol: float
    way: str
    method: str
    order: int
    side: str
    direction: int
    terminal: bool

    def __str__(self):
        def numbers(values):
            return "[" + ", ".join(f"{value:.4g}" for value in values) + "]"

        motion = self.motion
        event = f" direction={self.direction} terminal={self.terminal}" if self.model.event else ""
        return (
            f"{self.way} {self.method} tol={self.tol:.1e} c={numbers(motion.c)} "
            f"start={numbers(motion.start)} span={motion.span:.4g} "
            f"units={numbers(self.units)}{event}"
        )

    @property
    def times(self):
        return self.units[3] + self.units[2] * self.motion.span * self.fractions

    @property
    def sizes(self):
        """The unit of each variable. On the right, -μ obeys the equations of the left."""
        count = len(self.motion.start)
        if self.model.algebra:
            return np.full(count, self.units[1] * SIGNS[self.side])
        return np.repeat(self.units[:2], count // 2)

    def natural_time(self, t):
        return (t - self.units[3]) / self.units[2]


def model_of(number):
    return MODELS[number % len(MODELS)]


def draw(seed, number):
    model, rng = model_of(number), np.random.default_rng([seed, number])
    motion = model.draw(rng)
    # Whatever calls for new machine code is drawn once for each model.
    habit = np.random.default_rng([seed, number % len(MODELS), 1])
    methods = LIE_METHODS if model.algebra else CANONICAL_METHODS
    if not model.algebra and model.name not in UNSPLIT:
        methods = methods | SPLITTINGS
    named, side = str(habit.choice(list(methods))), str(habit.choice(list(SIGNS)))
    unusual = habit.choice(["named", "ensemble", "plain"], p=[0.35, 0.2, 0.45])
    way = str(rng.choice(["plain", unusual, "numpy", "gradient", "written"], p=WAYS))
    if way == "gradient" and not has_gradient(model, motion):
        way = "plain"
    if way in ("numpy", "gradient") and model.family in DEMANDING:
        way = "plain"
    method, order = (named, methods[named]) if way == "named" else ("auto", 8)

    # A user would not ask a method of low order, or the NumPy driver, for the finest tolerances.
    finest = 1e-9 if way in ("numpy", "gradient") else {2: 1e-8, 4: 1e-11}.get(order, 1e-13)
    tol = decades(rng, finest, 1e-4)
    if model.family in DEMANDING:  # Lean to fine tolerances, or too few could be judged.
        tol = decades(rng, finest, tol)
    if finest < DEFAULT_TOL and rng.random() < 0.25:
        tol = DEFAULT_TOL

    units = np.ones(4) if rng.random() < 0.25 else 10 ** rng.uniform(-9, 9, 4)
    if rng.random() < 0.25 and not model.condition:  # Backward, "becomes true" has two readings.
        units[1:3] *= -1
    units[3] = units[2] * motion.span * decades(rng, 0.1, 1000) * rng.choice([0, 0, 1, -1])
    fractions = np.append(np.sort(rng.random(7)), 1)
    direction = -1 if model.condition else int(rng.choice([0, 0, 1, -1]))
    terminal = bool(model.event and rng.random() < 0.3)
    return Problem(
        model, motion, units, fractions, tol, way, method, order, side, direction, terminal
    )


def has_gradient(model, motion):
    """No solver can find a narrow feature of a function that it cannot read: leave those out."""
    readable = model.family in ("smooth", "driven", "kinked")
    return readable and motion.field and not model.algebra and model.name not in ("tent", "cone")


def with_arguments(function, names):
    """The library matches arguments by name, so give it a function that has just these."""
    forms = {
        "q p c u": lambda q, p, c, u: function((q, p), 0, c, u),
        "q p t c u": lambda q, p, t, c, u: function((q, p), t, c, u),
        "mu c u": lambda mu, c, u: function((mu,), 0, c, u),
        "mu t c u": lambda mu, t, c, u: function((mu,), t, c, u),
    }
    return forms[names]


def in_units(model, side, function, reads_time, written=None):
    """A function of the library's arguments, from one of (natural blocks, natural time, c, u)."""

    def converted(blocks, t, c, u):
        c, u = written or (c, u)
        scales = [u[1] * SIGNS[side]] if model.algebra else [u[0], u[1]]
        natural = [block / scale for block, scale in zip(blocks, scales, strict=True)]
        return function(natural, (t - u[3]) / u[2] if reads_time else None, c, u)

    names = ("mu" if model.algebra else "q p") + (" t c u" if reads_time else " c u")
    return with_arguments(converted, names)


def build(model, side, motion, written=None, gradient=None):
    def energy(blocks, t, c, u):
        unit = u[1] / u[2] * (1 if model.algebra else u[0])
        return unit * model.energy(*blocks, *([t] if model.reads_time else []), c)

    if model.algebra:
        space = LiePoisson(ALGEBRAS[model.algebra], "mu", side=side)
    else:
        space = Canonical("q", "p", len(motion.start) // 2)
    return System(
        space,
        in_units(model, side, energy, model.reads_time, written),
        parameters={"c": np.array(motion.c, float), "u": np.array([1.0, 1, 1, 0])},
        gradient=gradient and in_units(model, side, gradient, model.reads_time),
        name=model.name,
    )


@cache
def shared_system(model, side):
    return build(model, side, model.draw(np.random.default_rng(0)))


def system_of(problem):
    model, motion = problem.model, problem.motion

    def gradient(blocks, t, c, u):
        y = np.concatenate(blocks).tolist()
        try:
            rates = np.array(motion.field(t, y, motion.sides(t, y)), float)
        except (OverflowError, ValueError):  # On a wild trial, `math` raises where NumPy would not.
            rates = np.full(len(y), np.nan)
        velocity, force = np.split(rates, 2)
        return {"q": -force * u[1] / u[2], "p": velocity * u[0] / u[2]}

    if problem.way == "written":
        return build(model, problem.side, motion, (np.array(motion.c, float), problem.units))
    if problem.way == "gradient":
        return build(model, problem.side, motion, gradient=gradient)
    return shared_system(model, problem.side)


@cache
def event_function(model, side):
    def value(blocks, t, c, u):
        result = model.event(t, np.concatenate(blocks), c)
        return result < 0 if model.condition else result

    return in_units(model, side, value, reads_time=True)


def run(problem, progress=False):
    """The library's answer. In an ensemble, the problem is the last member."""
    model, options = problem.model, {}
    start = problem.sizes * problem.motion.start
    if problem.way == "ensemble":
        start = np.outer(np.linspace(0.9, 1, MEMBERS), start)
    if problem.way == "numpy":
        options["driver"] = "numpy"
    if problem.tol != DEFAULT_TOL:
        options["tol"] = problem.tol
    if model.event:
        # An event's direction is by the clock, even in a backward run.
        direction = 0 if model.condition else problem.direction * int(np.sign(problem.units[2]))
        function = event_function(model, problem.side)
        options["events"] = {
            "event": Event(function, direction=direction, terminal=problem.terminal)
        }
    return solve(
        system_of(problem),
        (problem.units[3], problem.times[-1]),
        start,
        method=problem.method,
        t_eval=problem.times,
        parameters={"c": np.array(problem.motion.c, float), "u": problem.units},
        workers=1,
        progress=progress,
        **options,
    )
