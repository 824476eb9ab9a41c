"""Gives each run one verdict."""

import time
import warnings
from dataclasses import dataclass

import numpy as np

from integrators import IntegrationError

from . import problems, zeros
from .allowance import Allowance

# "blunt" is a run with no fault found, whose end is too ill-conditioned to judge.
# "crashed" is any exception but IntegrationError.
VERDICTS = ("right", "blunt", "warned", "raised", "slow", "wrong", "crashed")
COMPLAINTS, FAILURES = ("warned", "raised", "slow"), ("wrong", "crashed")


@dataclass
class Verdict:
    """`used` is the largest error as a fraction of its allowance, and `allowed` the allowance at
    the end, relative to the variables' sizes."""

    kind: str
    detail: str = ""
    used: float = np.nan
    allowed: float = np.nan


@dataclass
class Answer:
    """What a run returned, in natural units. `final` is the state where it ended."""

    times: np.ndarray
    states: np.ndarray
    final: np.ndarray
    event_times: np.ndarray
    event_states: np.ndarray


class TooSlow(Exception):
    pass


def answer_of(problem, run):
    def flat(blocks):
        names = ["mu"] if problem.model.algebra else ["q", "p"]
        return np.concatenate([blocks[name] for name in names], axis=-1) / problem.sizes

    states, final, times, crossings = flat(run), flat(run.final), np.empty(0), np.empty(0)
    if problem.model.event:
        found = run.events["event"]
        times, crossings = problem.natural_time(found.t), flat(found)
    if problem.way == "ensemble":
        states, final = states[:, -1], final[-1]
        if problem.model.event:
            own = found.member == problems.MEMBERS - 1
            times, crossings = times[own], crossings[own]
    return Answer(problem.natural_time(run.t), states, final, times, crossings)


def allowance_of(problem):
    times = problem.natural_time(problem.times)
    clock = abs(problem.units[3] / problem.units[2]) + problem.motion.span
    rng = np.random.default_rng(0)
    return Allowance(problem.motion, times, problem.tol, problem.order, clock, rng)


def compare(problem, answer, allowance):
    """The verdict on a run that made no complaint."""
    stopped = problem.terminal and len(answer.event_times)
    end = answer.event_times[0] if stopped else allowance.times[-1]
    outputs = dict(zip(answer.times, answer.states, strict=True))
    if missing := [t for t in allowance.times if t < end and t not in outputs]:
        return Verdict("wrong", f"no output at {missing[0]:.6g}")
    claims = [(t, outputs[t]) for t in allowance.times if t < end]
    claims += [*zip(answer.event_times, answer.event_states, strict=True), (end, answer.final)]

    horizon = max(allowance.times[allowance.sharp], default=-1)
    used, detail = 0.0, ""
    for t, state in claims:
        if not np.all(np.isfinite(state)):
            return Verdict("wrong", f"the state at {t:.6g} is {state}")
        if t <= horizon:
            truth = allowance.path.at(t)
            ratios = abs(state - truth) / allowance.at(t)
            if ratios.max() > used:
                i, used = ratios.argmax(), ratios.max()
                detail = (
                    f"y[{i}]({t:.6g}) = {state[i]:.9g}, not {truth[i]:.9g}: "
                    f"{used:.3g} times the allowance"
                )
    if used > 1:
        return Verdict("wrong", detail, used)

    if problem.model.event and (
        fault := zeros.fault(
            lambda t, y: problem.model.event(t, y, problem.motion.c),
            problem.direction,
            problem.terminal,
            allowance,
            answer.event_times,
        )
    ):
        return Verdict("wrong", fault, used)
    return Verdict("right" if end <= horizon else "blunt", detail, used, allowance.relative[-1])


def examine(problem, patience=np.inf):
    """Run a problem for at most `patience` seconds of processor time, and judge it."""
    began = time.process_time()

    def progress(fraction):
        if fraction < 1 and time.process_time() - began > patience:
            raise TooSlow(f"{fraction:.1%} done after {patience:g} s")

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            run = problems.run(problem, progress)
        except TooSlow as error:
            return Verdict("slow", str(error))
        except IntegrationError as error:
            return Verdict("raised", str(error))
        except Exception as error:
            return Verdict("crashed", repr(error))
    # NumPy's own notes, as of an overflow in cosh, do not tell a user that the answer is wrong.
    if told := [w for w in caught if " encountered in " not in str(w.message)]:
        return Verdict("warned", str(told[0].message))
    return compare(problem, answer_of(problem, run), allowance_of(problem))
