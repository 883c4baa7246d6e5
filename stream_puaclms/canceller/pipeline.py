"""The stages as one Python object: it runs the compiled loop, and passes on what they tell."""

from functools import partial

import numpy as np

from .._errors import DivergenceError, InputError
from .._settings import Resolved
from ..core.jit import specialise
from ..core.recursion import Snapshot
from . import loop
from .common.clicks import without_clicks
from .common.outputs import Outputs
from .common.records import (
    GAP,
    LOUD,
    NEVER,
    OVERFLOWED,
    REPLACED,
    Report,
    load_record,
    record,
    save_record,
)
from .fast import frames, guard, lock, meter, screen
from .fast.streams import Streams
from .methods.registry import is_short, method_for
from .model import terms
from .model.basis import Model, Parameters
from .model.weights import Weights
from .report.survey import Survey
from .slow.allowance import TICK
from .slow.excerpt import Problem
from .slow.rollback import roll_back
from .slow.scheduler import Scheduler
from .slow.tasks.base import PAST
from .slow.tasks.search import past_needed


def input_kept(settings: Resolved, dtype: np.dtype) -> int:
    """Samples, in whole frames."""
    frame = method_for(settings, dtype).frame_size_for(settings.taps)
    count = past_needed(settings) + max(PAST, 4 * settings.taps) + terms.REACH + 2 * frame
    return -(-count // frame) * frame


class Pipeline:
    """For one desired signal. Weights that go in or out are in the users' basis."""

    def __init__(
        self,
        settings: Resolved,
        dtype: np.dtype,
        report: Report,
        rings: np.ndarray,
        channel: int,
    ) -> None:
        """`rings` are for the references. `channel` is its number among those that share them."""
        if settings.carrier_offset and dtype.kind == "f":
            raise InputError(
                "real signals have no carrier, so carrier_offset must be auto or 0; drop it, or "
                "give I/Q signals"
            )
        self.taps, self.dtype, self._report = settings.taps, dtype, report
        self.has_dc, self.mu = settings.dc_tap, settings.mu
        self.model = Model(settings)
        self.method = method_for(settings, dtype)(settings, dtype, self.model.branches)
        self.shape = settings.references, self.model.branches, self.taps  # of the weights
        self.frame = frames.allocate(self.method.frame_size_for(self.taps), *self.shape[:2], dtype)
        kept, self._has_references = input_kept(settings, dtype), channel == 0
        self.streams = streams = Streams(settings, rings, self.frame.size, kept)
        self.guard = guard.allocate(self.method.new_copy())
        has_terms = settings.nonlinear and self.taps <= terms.LONGEST
        self._terms = terms.allocate(self.shape[0], self.taps * has_terms, self.frame.size, dtype)
        self.meter = meter.allocate(dtype)
        self.survey = Survey(settings, dtype, self.frame.size, channel)
        self._switches = record(taps=self.taps, adapt=True, guard=True, bypass=False, due=0)
        self.screen, self._lock = screen.allocate(), lock.allocate()
        self._at = streams.history.record[0]
        self.problem = Problem(
            taps=self.taps,
            references=settings.references,
            iq=dtype.kind == "c",
            nonlinear=settings.nonlinear,
            has_dc=settings.dc_tap,
            min_delay=settings.min_delay,
            max_delay=settings.max_delay,
            clock_floor=streams.floor,
            seeks_delay=settings.delay is None,
            seeks_carrier=dtype.kind == "c" and settings.carrier_offset is None,
            seeks_clock=settings.clock_offset is None,
            takes_fits=self.method.takes_fits,
            is_short=is_short(settings, dtype),
        )
        self.scheduler = Scheduler(self, self.problem, settings, report, channel)
        self._stages = loop.Stages(
            self._switches, self.screen, streams.history, streams.clock, streams.carrier,
            self._lock, self.model.basis, self._terms,
            self.frame, self.method.memory, self.guard, self.meter,
        )  # fmt: skip
        self.apply(settings, settings.update_taps)
        strided, contiguous = np.empty(4, dtype)[::2], np.empty(0, dtype)
        compiled = specialise(loop.run, self._stages, strided, strided, contiguous, contiguous)
        self.run = partial(compiled, self._stages)  # see `loop.run`
        self._measure = specialise(meter.measure, self.meter, *[contiguous] * 4)

    @property
    def position(self) -> int:
        return int(self._at["position"])

    @property
    def delay(self) -> int:
        """Of the first reference."""
        return int(self._at["delay"])

    @property
    def delays(self) -> np.ndarray:
        return self.streams.history.delays

    @property
    def sample(self) -> int:
        """The position, not counting what stood in for lost samples."""
        return max(0, self.position - int(self._at["skipped"]))

    @property
    def received(self) -> int:
        return int(self._at["received"] - self._at["skipped"])

    @property
    def is_used(self) -> bool:
        return bool(self._at["received"] or any(map(np.any, self.method.weights()[:2])))

    @property
    def held_back(self) -> int:
        """Samples that wait for their reference."""
        return int(self._at["received"] - self._at["emitted"])

    @property
    def frozen(self) -> bool:
        return not self._switches["adapt"][0]

    @property
    def locked(self) -> bool:
        return bool(self._lock["locked"][0])

    @property
    def learn_from(self) -> int:
        """The position at which the filter was last unfrozen."""
        return int(self.screen["learn_from"][0])

    def apply(self, settings: Resolved, update_taps: int) -> None:
        """Follow the settings, but with this M. With 0 the weights are frozen."""
        self.method.configure(settings, update_taps or settings.update_taps)
        self.scheduler.configure(settings)
        self.survey.configure(settings.sample_rate)
        if self.frozen:  # what passed meanwhile was not to be learnt from
            self.screen["learn_from"] = self.position
            self.scheduler.drop()
        if settings.frozen and (measurement := self._measurement()):  # hold what was reported
            self.replace(measurement)
            self.scheduler.adoption.believe(sweep=None)
        self._switches["adapt"] = update_taps > 0 and not settings.frozen
        self._switches["guard"], self._switches["bypass"] = settings.guard, settings.bypass
        self.mu = settings.mu
        self.periodic_share = update_taps / self.taps if settings.schedule == "periodic" else 1.0

    # Samples

    def flush(self) -> Outputs:
        """Put out the samples whose reference has not all come. Nothing is learnt from them."""
        start, stop = int(self._at["emitted"]), int(self._at["received"])
        past = self.streams.past
        d = past.raw_desired.read(start, stop, np.nan)
        if not d.size:
            return d, d.copy()
        with np.errstate(all="ignore"):
            y = self.estimate(self.weights(), start, stop)
            error = past.to_raw(past.desired(start, stop) - y, start).astype(d.dtype)
        error[np.isnan(d)] = d[np.isnan(d)] = 0
        on = self._switches[0]
        loud = on["guard"] and on["adapt"] and np.vdot(error, error) > 2 * np.vdot(d, d)
        output = d if on["bypass"] or loud or not np.isfinite(error).all() else error
        self._measure(self.meter, self.references(start, stop)[0], d, output, error)
        self._at["emitted"] = stop
        return d - output, output

    @property
    def longest_gap(self) -> int:
        """A longer gap than the filter can see across is the same to it."""
        return int(abs(self.delays).max()) + self.streams.reach + self.taps

    def expect_gap(self, lost: int, count: int) -> None:
        """So many unusable samples will stand in for the lost ones, with no output or count."""
        self.streams.skip(lost - count)
        self.scheduler.hear(GAP)
        self._at["emitted"] = self._at["received"] + count
        self._at["skipped"] += count
        self.screen["unusable"] -= count * (1 + self.shape[0] * self._has_references)

    def references(self, start: int, stop: int) -> np.ndarray:
        """[reference, time]: what went with these desired samples, at the present delays."""
        return self.streams.past.references(start, stop)

    def estimate(self, weights: Weights, start: int, stop: int) -> np.ndarray:
        """What these weights, held still, make of a stretch of the past."""
        return weights.apply(self.references(start - self.taps - terms.REACH + 1, stop))

    def running_error(self, count: int) -> np.ndarray:
        """The filter's own error at the last samples of whole frames."""
        errors, stop = self.frame.errors, self.position - self.position % self.frame.size
        return errors[np.arange(-count, 0) + stop % errors.size]

    def _past(self, count: int) -> np.ndarray:
        return self.model.regressors(self.references(self.position - count, self.position))

    # Weights

    def weights(self) -> Weights:
        return self.model.to_users(self.method.weights())

    def sound_weights(self) -> Weights:
        """Zeros for weights that have overflowed, until the guard meets them at the frame's end."""
        with np.errstate(all="ignore"):
            weights = self.weights()
        return weights if weights.are_finite or not self._switches["guard"][0] else weights.zeroed()

    def reported_weights(self) -> Weights:
        """Under a sweep they are the solver's."""
        return self._measurement() or self.sound_weights()

    def present_weights(self) -> Weights:
        """With the carrier's phase, so that they describe the channel as it is now."""
        weights = self.reported_weights()
        return weights.scaled(self.streams.phasor) if self.streams.carrier_offset else weights

    def _measurement(self) -> Weights | None:
        sweep = self.scheduler.adoption.sweep
        return sweep.weights if sweep else None

    def good_weights(self) -> Weights | None:
        if not self.guard.record["has_good"][0]:
            return None
        return self.model.to_users(self.method.weights(self.guard.good))

    def adopt(self, weights: Weights) -> None:
        """Better weights for the same channel."""
        self.method.set_weights(self.model.to_method(weights))
        self.model.terms = weights.terms
        if self.model.branches > 1:
            units = np.sqrt(self.model.basis["power"])
            self._terms.set(weights.terms, self._lead_in(), np.where(units, units, 1.0))

    def _lead_in(self) -> np.ndarray:
        return self.references(self.position - self.taps - terms.REACH, self.position)

    def replace(self, weights: Weights, delays: np.ndarray | None = None) -> None:
        """Other weights, for other delays if those are given."""
        if delays is not None:
            self.survey.move(delays - self.delays, self.position)
            self.streams.history.set_delays(delays)
        self.adopt(weights)
        self.method.move_window(0 * self.delays, self._past)
        self.frame.forget()

    def set_weights(self, weights: Weights) -> None:
        """From the user, who may or may not know the channel. They are at the present phase."""
        self.replace(
            weights.scaled(1 / self.streams.phasor) if self.streams.carrier_offset else weights
        )
        self.method.channel_changed(np.inf)
        self.guard.forget()
        self.scheduler.drop()
        self.scheduler.adoption.believe(sweep=None)
        self.scheduler.hear(REPLACED)
        self.set_alarm()

    def move_window(self, delays: np.ndarray, basis: list[Parameters] | None = None) -> None:
        """Change the delays or the basis. Each weight stays with its lag and its meaning."""
        shift, weights, good = delays - self.delays, self.weights(), self.good_weights()
        self.streams.history.set_delays(delays)
        if basis:
            self.model.parameters = basis
        self.adopt(weights.shifted(shift))
        if good:
            self.method.set_weights(self.model.to_method(good.shifted(shift)), self.guard.good)
        self.method.move_window(shift, self._past)
        if not basis:
            self.survey.move(shift, self.position)

    def channel_changed(self) -> None:
        """Tell the method that the whole of the desired signal may be echo yet to be learnt."""
        count = PAST // 4 if self.problem.is_short else PAST
        start, past = max(self.position - count, 0), self.streams.past
        d, power = without_clicks(past.desired(start, self.position)), 0.0
        references = map(without_clicks, past.references(start, self.position))
        for u, basis in zip(references, self.model.parameters, strict=True):
            own = float(np.var(u)) + abs(complex(u.mean()) - basis.mean) ** 2
            power += basis.gain**2 * own / self.shape[0]
        self.method.channel_changed(float(np.var(d)) / power if power else np.inf)

    # Between frames

    def attend(self, reasons: int, may_wait: bool) -> None:
        """`may_wait` says that the output can be held back, as a negative delay requires."""
        if reasons & OVERFLOWED:
            raise DivergenceError(
                f"the filter diverged before sample {self.sample} with mu={self.mu:g}; "
                "lower mu, or leave the guard on"
            )
        with np.errstate(all="ignore"):
            # Until it is this channel's turn, the guard passes the input and says LOUD again.
            has_turn = self.scheduler.allowance.has_turn(self.position // self.frame.size)
            if reasons & LOUD and has_turn and roll_back(self, self._report):
                self.channel_changed()
                self.method.diverged(self.guard.rollbacks, self._report)
                reasons |= REPLACED
            self.survey.review(reasons, self.streams)
        self.scheduler.review(reasons, may_wait)
        self.set_alarm()

    def set_alarm(self) -> None:
        due = max(min(self.scheduler.due, self.survey.due), self.position + 1)
        self._switches["due"] = min(-(-due // TICK) * TICK, NEVER)

    def sleep(self) -> None:
        """Let only news wake Python."""
        self._switches["due"] = NEVER

    # The state

    def save(self) -> Snapshot:
        good = self.method.weights(self.guard.good)
        return {
            "weights": self.sound_weights().save(),
            "screen": save_record(self.screen),
            "synchronise": self.streams.save(self._has_references)
            | {"lock": save_record(self._lock)},
            "slow": self.scheduler.save(),
            "model": save_record(self.model.basis) | {"terms": self._terms.save()},
            "frame": self.frame.save(),
            "method": {"name": self.method.name, "due": int(self._switches["due"][0])}
            | self.method.save(),
            "guard": self.guard.save() | ({"good": good.save()} if good.are_finite else {}),
            "measure": self.meter.save() | {"survey": self.survey.save()},
        }

    def load(self, saved: Snapshot) -> None:
        self.streams.load(synchronise := saved["synchronise"])
        load_record(self.screen, saved.get("screen", {}))
        load_record(self._lock, synchronise.get("lock", {}))
        load_record(self.model.basis, saved.get("model", {}))
        if not (self.model.gains > 0).all():
            raise ValueError("a reference's gain is out of range")
        self.meter.load(measured := saved.get("measure", {}))
        self.survey.load(measured.get("survey", {}), self.position)
        self.replace(Weights.load(saved["weights"], self.shape))
        self._terms.load(saved.get("model", {}).get("terms", {}), self.model.terms, self._lead_in())
        self.guard.load(guarded := saved.get("guard", {}))
        if "good" in guarded:
            self.method.set_weights(Weights.load(guarded["good"], self.shape), self.guard.good)
        if saved.get("method", {}).get("name") == self.method.name:
            self.method.load(saved["method"])
            self.frame.load(saved.get("frame", {}))
            self._switches["due"] = saved["method"].get("due", 0)
        else:
            self.method.load({})
        self.scheduler.load(saved.get("slow", {}))
