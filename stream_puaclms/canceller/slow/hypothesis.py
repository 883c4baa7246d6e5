"""What an estimator proposes, and how clearly each kind of proposal must win its trial."""

from enum import IntEnum
from typing import NamedTuple

from ..fast.past import Alignment
from ..model.weights import Weights


class Margin(IntEnum):
    """Of one error over another."""

    ANY = -2  # the other wins by a rout
    LOSS = -1
    TIE = 0
    WIN = 1  # beyond chance
    ROUT = 2  # it leaves half as much, or removes twice as much


class Claim(NamedTuple):
    """The least margins over the best simpler hypothesis, and over the running filter."""

    name: str
    over_simpler: Margin = Margin.ANY
    over_running: Margin = Margin.ANY

    @property
    def needs_trial(self) -> bool:
        return max(self.over_simpler, self.over_running) > Margin.ANY


# Nothing that works is at stake in these, so they need no trial.
RESPONSE = Claim("response")  # the first that is found, or one that the taps cover but ignore
REFINEMENT = Claim("refinement")  # of offsets that are already followed
CORRECTION = Claim("correction")  # the same, but large enough to spoil what was fitted before
MEASURED = Claim("move")  # the solver has seen the taps that it gives up to be empty

# These make the model safer, or no more complex, so a tie is enough.
CENTRING = Claim("move", Margin.TIE)  # away from an edge of the window
REPETITION = Claim("repetition", Margin.TIE)  # to a period of the reference that needs no waiting
KNOWN_DRIFT = Claim("drift", Margin.TIE, Margin.LOSS)  # a clock offset that is beyond doubt
NO_CARRIER = Claim("carrier", Margin.TIE, Margin.WIN)

# Weights that are held still can lose to a filter that adapts, so a narrow loss is allowed.
OTHER_PATH = Claim("move", Margin.WIN, Margin.LOSS)
OTHER_REFERENCE = Claim("response", Margin.WIN, Margin.LOSS)  # beside those that are cancelled
DRIFT = Claim("drift", Margin.WIN, Margin.LOSS)  # a small carrier offset, or a clock offset
NARROW_DRIFT = Claim("drift", Margin.ROUT, Margin.LOSS)  # a clock offset, under a sweep or tones
CARRIER = Claim("carrier", Margin.ROUT, Margin.LOSS)

# These give up what has been learnt.
NEW_RESPONSE = Claim("response", Margin.ROUT, Margin.WIN)
SLIP = Claim("slip", Margin.ROUT, Margin.ROUT)

# The solver's weights. The less steady the channel, the likelier that a narrow win is luck.
STEADY_FIT = Claim("weights", over_running=Margin.TIE)
FIT = Claim("weights", over_running=Margin.WIN)
RIVAL_FIT = Claim("weights", over_running=Margin.ROUT)


class Hypothesis(NamedTuple):
    claim: Claim
    alignment: Alignment
    weights: Weights | None = None  # if there are none, the trial fits them
    lag: int | None = None  # of the strongest path, if a search has seen it
    reference: int = 0  # whose path that is
    spread: float = 0.0  # the standard deviation of a new carrier offset
    is_steady: bool = False  # that offset is to be followed only slowly
    misalignment: float | None = None  # the energy of weights that would give the trial's error
