import json

import msgspec
import numpy as np
import pytest

from bms_prog.estimators import MixedEffects, read_prior
from bms_prog.estimators.prior import write_prior
from firmware_bridge.contract.records import InputError
from tests.support.own_models import EOL_AH, KNEE_POPULATION, mixed_effects_cell

CELL = mixed_effects_cell(np.random.default_rng(0))


def life_of(estimator, cycles, size_ah=1.0, numbered_from=0):
    for cycle in cycles:
        estimator.update(numbered_from + cycle, size_ah * CELL.capacity_ah[cycle])
    return estimator.life(size_ah * EOL_AH)


def test_a_written_prior_reads_back_even_with_a_byte_order_mark(tmp_path):
    path = tmp_path / "prior.json"
    write_prior(path, KNEE_POPULATION)
    assert read_prior(path) == KNEE_POPULATION
    path.write_text(path.read_text(), encoding="utf-8-sig")
    assert read_prior(str(path)) == KNEE_POPULATION


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"covariance": np.ones((4, 4)).tolist()}, "positive definite"),
        ({"covariance": np.triu(np.ones((4, 4))).tolist()}, "symmetric"),
        ({"mean": [0, 0, 0]}, "mean"),
        ({"mean": [0, 1e9, 0, 0]}, "logarithms"),
        ({"reference_ah": 0}, "reference_ah"),
        ({"shape": "round"}, "shape"),
        ({"schema": 2}, "schema"),
        ({"misfot": 0}, "misfot"),
    ],
)
def test_an_unsound_prior_names_its_fault(tmp_path, change, cause):
    path = tmp_path / "prior.json"
    path.write_text(json.dumps(msgspec.to_builtins(KNEE_POPULATION) | change))
    with pytest.raises(InputError, match=cause):
        read_prior(path)


@pytest.mark.parametrize("content", [None, b"", b"\xff\xfe", b"[" * 100_000])
def test_a_missing_or_foreign_file_is_named(tmp_path, content):
    if content is not None:
        (tmp_path / "other.json").write_bytes(content)
    with pytest.raises(InputError, match=r"other\.json"):
        read_prior(tmp_path / "other.json")


def test_a_fitted_prior_answers_before_the_cell_has_faded():
    assert life_of(MixedEffects(), range(5)).median is None
    life = life_of(MixedEffects(KNEE_POPULATION), range(5))
    assert life.p05 < CELL.end - 4 < life.p95


def test_a_cell_may_join_in_mid_life():
    assert life_of(MixedEffects(KNEE_POPULATION), range(250, 300)).median == pytest.approx(CELL.end - 299, rel=0.2)


@pytest.mark.parametrize("unlike", [{"size_ah": 3.0}, {"numbered_from": 5000}, {"numbered_from": 500}])
def test_a_cell_unlike_the_population_falls_back_on_the_broad_prior(unlike):
    life = life_of(MixedEffects(KNEE_POPULATION), range(300), **unlike)
    assert life == life_of(MixedEffects(), range(300), **unlike)
    assert life.p05 < CELL.end - 299 < life.p95
