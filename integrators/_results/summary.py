"""What was asked of a run."""

from __future__ import annotations

from dataclasses import dataclass, field

from poisson.extend import Dynamics, Layout

from .._description import Iteration, Method, scheme_of
from .._kernel.workspace import Status
from .._problem import Problem

_CAUSES = {
    Status.NOT_FINITE: (
        "the state overflowed, or reached a point where the Hamiltonian has no derivative"
    ),
    Status.COLLISION: (
        "the solution runs into a singularity, such as a collision, which the step jumped over"
    ),
    Status.STEP_COLLAPSED: (
        "the tolerance needs a step below {step:.2g}, as it does at a collision or a blow-up. "
        "If the solution does go on, pass a smaller min_step, or a fixed step"
    ),
}
_IMPACT_CAUSES = {
    Status.PILED_UP: (
        "the impacts pile up, with no time between them, as when a bouncing ball comes to rest. "
        "Lasting contact is not followed: end the run before it, with a terminal event. If the "
        "body should have bounced, check that the action turns it away from the wall"
    ),
    Status.BAD_ACTION: "an action gave a state that is not finite",
}
_STICKING = (
    ". If the force jumps there, no step may help: friction such as -np.sign(p) has no solution "
    "once the body sticks. Write -np.tanh(p / small) for it"
)
_PACED = "time_scale fell to zero, as at a collision, or changed too fast for the step"


@dataclass(frozen=True, eq=False)
class Summary:
    """What was asked for, in values that a store can hold. Another solver's run has no method.

    Each field is an attribute of a store.

    Attributes:
        stepping: `step`, `tol`, `min_step` and `max_step`.
        events: The name and direction of each, and whether it is terminal.
    """

    name: str
    space: str
    blocks: Layout
    parameters: Layout
    t_span: tuple[float, float]
    direction: float
    is_ensemble: bool
    method: Method | None = None
    pieces: tuple[str, ...] = ()
    driver: str = ""
    tol: float | None = None
    reversible_step: float | None = None
    causes: dict[int, str] = field(default_factory=dict)
    gradient_fault: str = ""
    stepping: tuple[float | None, ...] = ()
    events: tuple[tuple[str, int, bool], ...] = ()

    @classmethod
    def of(cls, problem: Problem, end: float) -> Summary:
        system, is_paced = problem.system, problem.time_scale is not None
        causes = {int(status): text for status, text in _CAUSES.items()}
        causes |= {int(Status.STEP_COLLAPSED): _PACED} if is_paced else {}
        for i, map_ in enumerate(problem.kernel.maps):
            if isinstance(map_, Iteration):
                causes[Status.NO_CONVERGENCE + i] = f"{map_.failure}; use a shorter step"
        if system.force and system.force.switches:
            stalls = [s for s in causes if s == Status.STEP_COLLAPSED or s >= Status.NO_CONVERGENCE]
            causes |= {status: causes[status] + _STICKING for status in stalls}
        causes |= {int(k): text for k, text in _IMPACT_CAUSES.items() if problem.kernel.impacts}
        for i, bounds in enumerate(problem.ranges.bounds):
            causes[Status.OUT_OF_RANGE + i] = f"the state leaves {bounds}"
        return cls(
            *described(system),
            (problem.start, end),
            problem.direction,
            problem.is_ensemble,
            problem.method,
            scheme_of(problem.method, problem.kernel.system).pieces,
            problem.driver,
            problem.tol,
            problem.step if is_paced else None,
            causes,
            problem.gradient_fault,
            (problem.step, problem.tol, problem.min_step, problem.max_step),
            tuple((k, int(e.direction), bool(e.terminal)) for k, e in problem.events.items()),
        )


def described(system: Dynamics) -> tuple[str, str, Layout, Layout]:
    """The first fields of a `Summary`."""
    return system.name, str(system.owner.space), system.layout, system.scope.parameters
