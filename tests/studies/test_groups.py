import random

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy import stats

from bms_prog.results import Spec
from bms_prog.studies.groups import Range, compare_groups
from bms_prog.studies.groups.wording import all_notes, group_table
from bms_prog.studies.report import render_report
from tests.studies.group_coverage import real_groups, real_marks
from tests.support.studied import finished, running, unforecast

LIVES = (450, 480, 500, 520, 560)


def only_group(cells, **options):
    (group,) = compare_groups(cells, **options).groups
    return group


def test_a_longer_lived_design_is_found_with_its_lead():
    comparison = compare_groups([*(finished(life, "B") for life in LIVES), *(finished(1.5 * x, "A") for x in LIVES)])
    (difference,) = comparison.differences
    assert (difference.longer, difference.shorter) == ("A", "B")
    assert 1.25 < difference.ratio.low < difference.ratio.value == pytest.approx(1.5, abs=0.01)
    assert difference.probability > 0.99
    assert difference.summary.startswith("A lives 50% longer than B")


def test_like_groups_cannot_be_told_apart():
    (difference,) = compare_groups([finished(life, group) for life in LIVES for group in "AB"]).differences
    assert (difference.ratio.value, difference.probability) == (1, 0.5)
    assert difference.summary.startswith("No clear difference")


def test_a_lead_within_the_forecasts_doubt_stays_unclear_however_many_cells_share_it():
    cells = [running(life, group) for life, group in [(600, "A"), (500, "B")] * 50]
    assert compare_groups(cells).differences[0].probability < 0.85


def test_cells_that_still_run_pull_the_median_past_the_first_failures():
    group = only_group([finished(300), finished(350), *[running(600, cycle=400, reach=1.1)] * 6])
    assert (group.finished, group.running) == (2, 6)
    assert group.median_life.low > 400


def test_a_cell_stopped_at_its_verdict_counts_with_its_forecast():
    stopped = [replace(running(300, cycle=200, reach=1.1), is_stopped=True)] * 6
    group = only_group([finished(900), finished(1000), *stopped])
    assert group.stopped == 6
    assert group.median_life.value < 500


def test_a_doubted_forecast_is_not_used():
    group = only_group([*map(finished, LIVES), running(5000, name="odd", doubts=("schedule_unclear",))])
    assert group.cells[-1].life == Range(low=100)
    assert group.median_life.high < 600
    assert "odd" in group.notes[-1]


def test_one_cell_gives_no_median():
    group = only_group([finished(500)])
    assert (group.median_life, group.b10_life, group.survival) == (Range(), Range(), None)


def test_survivors_alone_give_bounds_and_a_least_lead():
    comparison = compare_groups([*[unforecast(1000)] * 8, *(finished(life, "B") for life in LIVES)], spec_cycles=900)
    group, (difference,) = comparison.groups[0], comparison.differences
    assert (group.median_life, group.b10_life) == (Range(low=1000), Range())
    assert group.spec.share.low == pytest.approx(stats.binomtest(8, 8).proportion_ci(0.9).low, abs=0.01)
    assert difference.probability is None
    assert difference.ratio.low == pytest.approx(1.85, abs=0.1)
    assert "at least" in difference.summary


def test_the_spec_is_the_cells_own_unless_another_is_asked_for():
    cells = [finished(life, spec=Spec(500, float(life > 500), "pass" if life > 500 else "fail")) for life in LIVES]
    own, asked = only_group(cells).spec, only_group(cells, spec_cycles=300).spec
    assert (own.cycles, own.passed, own.failed) == (500, 2, 3)
    assert own.share.low < 0.3 < 0.7 < own.share.high
    assert (asked.passed, asked.failed) == (5, 0)
    assert asked.share.value > 0.99


def test_the_order_of_cells_changes_nothing():
    cells = [make(life, group) for life in LIVES for make, group in ((finished, "A"), (running, "A"), (running, "B"))]
    first, second = compare_groups(cells), compare_groups(random.Random(0).sample(cells, len(cells)))
    assert (group_table(first), first.differences) == (group_table(second), second.differences)


def test_types_serve_where_there_are_no_groups_and_strays_are_named():
    comparison = compare_groups([finished(500, None, cell_type="nca"), finished(400, None, name="stray")])
    assert (comparison.by, [group.name for group in comparison.groups]) == ("cell_type", ["nca"])
    assert "stray" in comparison.notes[0]
    assert only_group([finished(500, None)]).name == "all cells"


def test_unlike_thresholds_are_pointed_out():
    cells = [finished(life, group, eol_ah=eol_ah) for life in LIVES for group, eol_ah in (("A", 0.7), ("B", 0.8))]
    assert "from 70% to 80%" in all_notes(compare_groups(cells))[0]


def test_many_groups_are_set_against_the_best():
    comparison = compare_groups([finished(life + 100 * at, f"g{at}") for life in LIVES for at in range(10)])
    assert [difference.longer for difference in comparison.differences] == ["g9"] * 9


any_cell = st.builds(
    lambda make, life, group: make(life, group),
    st.sampled_from([finished, unforecast, lambda life, group: running(life + 1, group, cycle=0, reach=30)]),
    st.sampled_from([0, 1, 2, 500, 501, 10**7]),
    st.sampled_from(["A", "B", None]),
)


@settings(max_examples=40)
@given(st.lists(any_cell, max_size=7), st.sampled_from([None, 1, 500]))
@pytest.mark.filterwarnings("error")
def test_any_cells_give_ordered_finite_figures_and_a_report(cells, spec_cycles):
    comparison = compare_groups(cells, spec_cycles=spec_cycles)
    assert msgspec.json.decode(msgspec.json.encode(comparison), type=type(comparison)) == comparison
    for life in (each for group in comparison.groups for each in (group.median_life, group.b10_life)):
        assert life.value is None or life.low <= life.value <= life.high
    assert "nan" not in render_report(cells, now=0, spec_cycles=spec_cycles).split("</style>")[1].split("Method")[0]


def test_real_groups_cut_short_foretell_their_end(shared_data):
    marks = real_marks(real_groups(shared_data / "ageing", "uconn_lfp"), with_fleet=True)
    held = [mark for cut in marks.values() for name in ("median", "B10", "ratio") for mark in cut[name]]
    assert len(held) > 30
    assert sum(held) / len(held) > 0.85
