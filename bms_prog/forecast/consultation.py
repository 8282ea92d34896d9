"""Ask a fleet for one cell's life: find the teachers, regress in both views, and blend."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bms_prog.estimators.crossing import Z95
from bms_prog.forecast import blend, clues, own_history, regression, teachers, views
from bms_prog.forecast.blend import Opinion
from bms_prog.forecast.scale import from_scale, to_scale
from bms_prog.kernels import Boxed, Floats, Record, Records, kernel

Quantiles = tuple[float, float, float]
"""A median, p05 and p95."""

# The nearest teachers that each view regresses on. The cost grows with the cube; signals need many, and few suffice
# for the shape of the forecast curve.
THOROUGH = {views.SAME_AGE: 48, views.SAME_STAGE: 20}
QUICK = {views.SAME_AGE: 20, views.SAME_STAGE: 12}
CLUE_WEIGHT = 0.25  # beside the traits, in the choice of the nearest
DOUBT_WEIGHT = 30.0  # likewise, so that running cells cannot crowd out the finished ones
SLOPE_DOUBT = 4.0  # it lets a type's slopes differ from the usual ones by about their own size
USUAL_SCALE = 0.1  # the regression's prior scale, per standard deviation of the cell's own history
LEAST_DEVIATION = 1e-3  # on the common scale, where a cell at its threshold would have none
NO_DEVIATION, NO_DISTANCE = 1.0, 10.0  # of an opinion without teachers, which only repeats own history
HALF_A_TEACHER = 0.1  # the doubt at which an unfinished cell counts for half
USUAL_SPREAD = 0.3  # of ln life within a type. It counts as one teacher's miss
NEW_CELL = 0.1  # of the type's life. Before it own history loses its weight, and after it the spread of lives does
# So few readings, within this share of the type's life, cannot rule out its longer lives, however steeply they fall.
FEW_READINGS, FIRST_GLIMPSE = 5, 0.01

_STAGE_NUMBERS = np.arange(len(views.STAGES))


class Place(NamedTuple):
    """A cell among those of its type."""

    heads: Records
    trails: Records
    row: int

    @property
    def now(self) -> Record:
        return self.trails[self.row, self.heads[self.row]["length"] - 1]


class Consultation:
    """What a fleet says of one cell at one threshold."""

    def __init__(self, fitted: Boxed, place: Place, eol_ah: float, most: dict[int, int] = THOROUGH) -> None:
        self._fitted, self._most, own = fitted, most, own_history.review(fitted, *place, eol_ah)
        self.span, self._total_fade, self._readings = own.span, own.total_fade, own.readings
        median, p05, p95 = (to_scale(left, self.span) for left in own.left)
        self.own = Opinion(median, max((p95 - p05) / (2 * Z95), LEAST_DEVIATION))
        place_in_stages = np.interp(median, views.STAGES, _STAGE_NUMBERS)
        self.stage = np.maximum(1 - np.abs(_STAGE_NUMBERS - place_in_stages), 0.0)
        """The weight of each of the fitted stages."""
        self.teachers = teachers.find(fitted, *place, eol_ah)
        self.clues = clues.compare(*place, self.teachers)
        self.lessons = [views.lessons(fitted, view, *place, eol_ah, self.teachers) for view in views.VIEWS]

    def life(self, without: tuple[int, ...] = ()) -> Quantiles | None:
        """Cycles left; None if no teacher bears on them. `without` are signals to leave out."""
        if not any(map(len, self.lessons)):
            return None
        median, p05, p95 = blend.weigh(self._fitted, *self.for_blend(without))
        if self._readings < FEW_READINGS and (lives := self.spread_of_lives()).mean > -math.log(FIRST_GLIMPSE):
            p95 = max(p95, lives.mean + Z95 * lives.deviation)
        if not math.isfinite(median + p05 + p95):  # a summary from elsewhere may hold any nonsense
            return None
        return from_scale(median, self.span), from_scale(p05, self.span), from_scale(p95, self.span)

    def for_blend(self, without: tuple[int, ...] = ()) -> tuple[tuple[float, ...], ...]:
        """The blend's inputs, and the opinions' means and deviations."""
        same_age, same_stage = (self.regress(view, without)[0] for view in views.VIEWS)
        lives = self.spread_of_lives()
        # Own history guesses a new cell's life from cells in general, which the type's own lives supersede.
        own = self.own._replace(deviation=self.own.deviation * (1 + NEW_CELL * math.exp(lives.mean)))
        means, deviations, *_ = zip(own, same_age, same_stage, lives, strict=True)
        return blend.describe(self.own, same_age, same_stage, self._total_fade), means, deviations

    def spread_of_lives(self) -> Opinion:
        """The type's lives as they are, whatever this cell has shown. It is all that a new cell has to go on."""
        lessons = self.lessons[views.SAME_AGE]
        if not len(lessons):
            return Opinion(self.own.mean, NO_DEVIATION)
        weights, lives = _shares_of_a_teacher(lessons["doubt"]), lessons["life"]
        count = float(weights.sum())
        mean = float((weights * lives).sum()) / count
        scatter = float((weights * (lives - mean) ** 2).sum()) + USUAL_SPREAD**2
        staleness = 1 + math.exp(-mean) / NEW_CELL
        return Opinion(mean, math.sqrt(scatter / count * (1 + 1 / count)) * staleness)

    def regress(self, view: int, without: tuple[int, ...] = ()) -> tuple[Opinion, NDArray[np.int64], Floats]:
        """A view's opinion, the teachers that it rests on, and their squared distances from the cell."""
        lessons, known = self.lessons[view], self.clues
        if not len(lessons):
            return Opinion(self.own.mean, NO_DEVIATION, 0.0, NO_DISTANCE), lessons["teacher"], np.empty(0)
        if without:
            known = known.copy()
            known[list(without)] = math.nan
        if len(lessons) > self._most[view]:
            lessons = lessons[np.argsort(_distances(lessons, known), kind="stable")[: self._most[view]]]
        # What the usual slopes expect is also a trait, so that a fleet soon shows whether they hold for its type.
        expected = (lessons["traits"] * (self.stage[:, None] * self._fitted["slopes"][0, view]).sum(axis=0)).sum(axis=1)
        traits, doubts = np.column_stack([lessons["traits"], SLOPE_DOUBT * expected]), lessons["doubt"].copy()
        surprises = lessons["life"] - self.own.mean - expected
        known = known.take(np.append(lessons["teacher"], -1), axis=2)
        mean, deviation, nearest, distances = regression.predict(
            traits, known, surprises, doubts, USUAL_SCALE * self.own.deviation
        )
        count = float(_shares_of_a_teacher(doubts).sum())
        opinion = Opinion(self.own.mean + mean, deviation, count, nearest)
        return opinion, lessons["teacher"], distances


def _shares_of_a_teacher(doubts: Floats) -> Floats:
    return 1 / (1 + (doubts / HALF_A_TEACHER) ** 2)


@kernel
def _distances(lessons: Records, known: Floats) -> Floats:
    distances = np.empty(len(lessons))
    for at, lesson in enumerate(lessons):
        distances[at] = DOUBT_WEIGHT * lesson.doubt**2
        for trait in lesson.traits:
            distances[at] += trait**2
        for signal in range(len(known)):
            for clue in clues.LEVEL, clues.CHANGE:
                apart = known[signal, clue, lesson.teacher] - known[signal, clue, -1]
                distances[at] += 0.0 if math.isnan(apart) else CLUE_WEIGHT * apart**2
    return distances
