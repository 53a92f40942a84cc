"""The lengths of the time steps."""

import logging
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from .._progress import report
from .._types import Floats
from ..operators.terms import Term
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
# If u's range still grows after so many steps, so many rough ones tell what it will be. Errors are
# then measured against this share of that, at least.
PATIENCE, PILOT, NEGLIGIBLE = 100, 40, 0.1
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
        steps = max(1, int(np.ceil((end - begin) / self.longest - 1e-9)))
        for k in range(1, steps + 1):
            goal = end if k == steps else begin + (end - begin) * k / steps
            while (now := self.past.times[-1]) < goal:
                longest = (
                    RAMP_GROWTH * self.last
                    if len(self.past.times) > 1
                    else RAMP * (end - begin) / steps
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
    low: Floats  # for each regime, the least and the greatest value so far
    high: Floats
    forced: int = 0
    # The shortest time between two jumps in the data; that of the last; and whether the steps have
    # grown long again since.
    gap: float = np.inf
    jump: float = -np.inf
    calm: bool = False

    def next_time(self, end: float) -> float:
        """A step is stretched a little rather than leave a sliver."""
        now = self.past.times[-1]
        return end if now + 1.005 * self.length >= end else now + self.length


class Adaptive:
    """One course of steps ignores the outputs. Each output branches off it, just before."""

    def __init__(self, stepper: Stepper, u: Floats, rtol: float) -> None:
        self.stepper, self.u, self.rtol = stepper, u, rtol
        self.tolerance = local_tolerance(rtol, stepper.order == 2)
        self.course: Course | None = None
        self.guessed = False
        self.negligible: Floats | float = 0.0  # a range of u that the next output will dwarf

    def _begin(self, first: float) -> Course:
        return Course(Past((0.0,), (self.u,)), first, first, *self.stepper.limits(self.u))

    def to(self, end: float) -> Settled:
        steady, self.negligible = self.stepper.posed.steady, 0.0
        if self.course is None:
            speed = self.stepper.speed(self.u)
            self.guessed = not (steady and speed and np.ptp(self.stepper.limits(self.u)))
            first = self.tolerance**0.5 / speed if speed else np.inf
            self.course = self._begin(max(min(first, FIRST) if self.guessed else first, 1e-200))
        apart = self.guessed and self.course.first > self.rtol * end
        course = self._begin(self.rtol * end) if apart else self.course
        branched, span = apart, course.high - course.low
        for tried in count(1):
            branched |= course.next_time(end) == end
            course, step = self._advance(course, end)
            # A branch that meets a sudden change in the data has seen what the course might miss.
            rejoined = not (steady or apart or step)
            if not branched or rejoined:
                self.course, branched = course, False
            if step and course.past.times[-1] == end:
                break
            if tried % PATIENCE == 0 and step and not steady and not np.any(self.negligible):
                if (course.high - course.low > 1.1 * span).any() and not _grows(step):
                    self.negligible = NEGLIGIBLE * self._foreseen(course, end)
                span = course.high - course.low
        assert step
        return step.settled

    def _foreseen(self, course: Course, end: float) -> Floats | float:
        """Roughly, the range that u will have. Forced from rest, it may grow by many powers."""
        past, low, high = course.past, course.low, course.high
        for time in np.linspace(past.times[-1], end, PILOT + 1)[1:].tolist():
            try:
                step = self.stepper.step(Past(past.times[-1:], past.values[-1:]), time)
            except (ConvergenceError, LongStepError):
                return 0.0
            if _grows(step):
                return 0.0
            past, (least, most) = step.past, self.stepper.limits(step.settled.state.u)
            low, high = np.minimum(low, least), np.maximum(high, most)
        return REMEMBERED * (high - low)

    def _advance(self, course: Course, end: float) -> tuple[Course, Step | None]:
        """Try one step. If it is rejected, the course has only a shorter one to try."""
        stepper, now = self.stepper, course.past.times[-1]
        time = course.next_time(end)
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
        u, past, forced, factor = step.settled.state.u, step.past, course.forced, 1.0
        least, most = stepper.limits(u)
        low, high = np.minimum(course.low, least), np.maximum(course.high, most)
        if step.error is not None:
            size = np.maximum(np.maximum(most - least, REMEMBERED * (high - low)), self.negligible)
            # One regime may be at rest while another is not.
            size = np.maximum(size, self.rtol * size.max())
            rounding = 30 * ROUNDING * np.maximum(most, -least).max() + 1e-300
            allowed = np.maximum(self.tolerance * size, rounding)
            excess, forced = float((step.error / allowed).max()), 0
            factor = min(max(max(excess, 1e-3) ** (-1 / (stepper.order + 1)), SHRINKING), GROWTH)
            if excess > REJECTED and length > 1.01 * shortest:
                return course._replace(length=max(0.9 * factor * length, shortest)), None
            if excess > REJECTED and not early:  # what came before a jump tells nothing
                past, forced = Past((time,), (u,)), course.forced + 1
        if forced > MOST_FORCED:
            raise self._blow_up(past)
        report(f"t = {stepper.start + time:.4g}")
        following = max(factor * length, shortest)
        course = course._replace(past=past, length=following, low=low, high=high, forced=forced)
        return course if stepper.posed.steady else _watchful(course), step

    def _blow_up(self, past: Past) -> ConvergenceError:
        stepper, u = self.stepper, past.values[-1]
        last: Any = stepper.posed.result(stepper.shown(u))
        size = stepper.greatest(abs(u)).max()
        return ConvergenceError(
            f"the steps shrink to nothing at t = {stepper.start + past.times[-1]:.6g}, where u "
            f"reaches {size:.3g} and seems to blow up. That u is this error's .solution",
            last,
        )


def _grows(step: Step) -> bool:
    """Whether F rises with u, so that early errors grow as u does."""
    system, state = step.settled.monitor.system, step.settled.state
    decay = system.collect(state.pieces, Term._decays)[state.governed]
    return system.total((decay * (system.step or 0) < 1 - 1e-9).sum()) > 0


def _watchful(course: Course) -> Course:
    """Keep the next step short enough to see the data change, as suddenly as they have before."""
    now = course.past.times[-1]
    longest = max(min(WATCH * now, course.gap / 3), course.first)
    if course.calm and course.length < longest / 100:
        course = course._replace(gap=min(course.gap, now - course.jump), jump=now, calm=False)
    return course._replace(
        length=min(course.length, longest), calm=course.calm or course.length > longest / 4
    )
