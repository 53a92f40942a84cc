"""The lengths of the time steps."""

import logging
from typing import Any, NamedTuple

import numpy as np

from .._progress import report
from .._types import Floats
from .problem import Settled
from .solution import ConvergenceError
from .steps import Past, Step, Stepper
from .system import ROUNDING, LongStepError

log = logging.getLogger("widestencil")

# BDF2 is stable only if no step is much more than twice the last.
GROWTH, SHRINKING = 2.0, 0.2
# Even steps of BDF2 begin at this share of their length, since the first two are Euler's. If they
# grew faster than this, a kink would leave a dimple in the second derivative.
RAMP, RAMP_GROWTH = 1 / 16, 1.5
# A step is taken again if its error is this many times the aim.
REJECTED = 2.0
# Once u has decayed, errors are measured against this share of all that it has spanned.
REMEMBERED = 0.1
# Data that depend on time are sampled at least this often, as a share of the time that has passed.
WATCH = 0.05
# The first step, where nothing at the start tells the time scale.
FIRST = 1e-6
# A jump in the data is passed by a step of this share of the first. So many such steps running, or
# so many that fail, mean that u blows up.
SHORTEST, MOST_FORCED, MOST_FAILED = 1e-3, 200, 12
# For Euler's steps and for BDF2: tolerances below these drown in rounding.
FINEST = (1e-6, 1e-8)


def local_tolerance(rtol: float, second_order: bool) -> float:
    """The error to allow each step. Over a decay by a factor e, these add up to about `rtol`."""
    if not FINEST[second_order] <= rtol < 1:
        cure = "" if second_order or rtol >= 1 else "; for more accuracy, pass time_order=2"
        raise ValueError(
            f"rtol must be from {FINEST[second_order]:g} to below 1, not {rtol:g}{cure}"
        )
    return float(0.4 * rtol**1.5 if second_order else 4 * rtol**2)


class Even:
    """The time to each output is divided evenly."""

    def __init__(self, stepper: Stepper, u: Floats, longest: float) -> None:
        self.stepper, self.longest, self.past = stepper, longest, Past((0.0,), (u,))
        self.last = 0.0

    def to(self, end: float) -> Settled:
        begin = self.past.times[-1]
        count = max(1, int(np.ceil((end - begin) / self.longest - 1e-9)))
        for k in range(1, count + 1):
            goal = end if k == count else begin + (end - begin) * k / count
            while (now := self.past.times[-1]) < goal:
                longest = (
                    RAMP_GROWTH * self.last
                    if len(self.past.times) > 1
                    else RAMP * (end - begin) / count
                )
                ramped = self.stepper.order == 2 and 1.001 * longest < goal - now
                time = now + min(longest, (goal - now) / 2) if ramped else goal
                step = self.stepper.step(self.past, time)
                self.past, self.last = step.past, time - now
                report(f"t = {self.stepper.start + time:.4g}")
        return step.settled


class Course(NamedTuple):
    past: Past
    first: float  # the length of the first steps, which have no estimate
    length: float  # of the next
    low: float  # the least and the greatest value so far
    high: float
    forced: int = 0


class Adaptive:
    """One course of steps ignores the outputs. Each output branches off it, just before."""

    def __init__(self, stepper: Stepper, u: Floats, rtol: float) -> None:
        self.stepper, self.u, self.rtol = stepper, u, rtol
        self.tolerance = local_tolerance(rtol, stepper.order == 2)
        self.course: Course | None = None
        self.guessed = False

    def _begin(self, first: float) -> Course:
        return Course(Past((0.0,), (self.u,)), first, first, self.u.min(), self.u.max())

    def to(self, end: float) -> Settled:
        if self.course is None:
            speed = self.stepper.speed(self.u)
            self.guessed = not (self.stepper.posed.steady and speed and np.ptp(self.u))
            first = self.tolerance**0.5 / speed if speed else np.inf
            self.course = self._begin(max(min(first, FIRST) if self.guessed else first, 1e-200))
        if self.guessed and self.course.first > self.rtol * end:
            course = self._begin(self.rtol * end)
        else:
            while self.course.past.times[-1] + self.course.length < end:
                self.course = self._advance(self.course, np.inf)[0]
            course = self.course
        while True:
            course, step = self._advance(course, end)
            if step and course.past.times[-1] == end:
                return step.settled

    def _advance(self, course: Course, end: float) -> tuple[Course, Step | None]:
        """Try one step. If it is rejected, the course has only a shorter one to try."""
        stepper, now = self.stepper, course.past.times[-1]
        time = min(now + course.length, end)
        length = time - now
        # From rest, the first steps cannot be accurate beside a u that is all but zero.
        early = self.guessed and self.rtol * now < course.first
        shortest = max(course.first * (1 if early else SHORTEST), 8 * ROUNDING * now)
        try:
            step = stepper.step(course.past, time)
        except (ConvergenceError, LongStepError) as error:
            if course.forced >= MOST_FAILED or SHRINKING * length < 8 * ROUNDING * now:
                if isinstance(error, ConvergenceError):
                    raise
                raise self._blow_up(course.past) from None
            log.info("shortening the step from t = %g: %s", stepper.start + now, error)
            return course._replace(length=SHRINKING * length, forced=course.forced + 1), None
        u, past, forced = step.settled.state.u, step.past, 0
        least, most = u.min(), u.max()
        low, high = min(course.low, least), max(course.high, most)
        allowed = self.tolerance * max(most - least, REMEMBERED * (high - low))
        allowed = max(allowed, 30 * ROUNDING * max(most, -least), 1e-300)
        factor = 1.0
        if step.error is not None:
            factor = (allowed / max(step.error, 1e-3 * allowed)) ** (1 / (stepper.order + 1))
            factor = min(max(factor, SHRINKING), GROWTH)
            if step.error > REJECTED * allowed:
                if length > 1.01 * shortest:
                    return course._replace(length=max(0.9 * factor * length, shortest)), None
                if not early:  # what came before a jump tells nothing of what follows
                    past, forced = Past((time,), (u,)), course.forced + 1
        elif course.forced:
            forced = course.forced
        if forced > MOST_FORCED:
            raise self._blow_up(past)
        following = max(factor * length, shortest)
        if not stepper.posed.steady:
            following = min(following, max(WATCH * time, course.first))
        report(f"t = {stepper.start + time:.4g}")
        return Course(past, course.first, following, low, high, forced), step

    def _blow_up(self, past: Past) -> ConvergenceError:
        stepper, u = self.stepper, past.values[-1]
        last: Any = stepper.posed.result(stepper.shown(u))
        return ConvergenceError(
            f"the steps shrink to nothing at t = {stepper.start + past.times[-1]:.6g}, where u "
            f"reaches {abs(u).max():.3g} and seems to blow up. That u is this error's .solution",
            last,
        )
