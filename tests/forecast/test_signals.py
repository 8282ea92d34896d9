"""Simulated cells whose capacity is alike until a late knee, and whose other signals may give their lives away."""

import msgspec
import numpy as np
import pytest

from bms_prog import Engine, Measurement

LIVES = np.random.default_rng(0).permutation(np.geomspace(110, 330, 20).round().astype(int)).tolist()
ASKED_LIVES, ASKED_AT = (125, 135, 150, 160, 180, 200, 220, 240, 270, 300), 50
VOLTS = np.linspace(3.6, 2.6, 15)


def curve(wear, capacity_ah):
    return {"curve_v": tuple(VOLTS), "curve_ah": tuple(capacity_ah / (1 + np.exp((VOLTS - 3.2 + 0.1 * wear) / 0.08)))}


# From the share of life used, the life and the capacity, to a measurement's fields.
TELLING = {
    "mean_voltage": lambda wear, life, capacity_ah: {"discharge_wh": capacity_ah * (3.2 - 0.1 * wear)},
    "discharge_curve": lambda wear, life, capacity_ah: curve(wear, capacity_ah),
    "resistance": lambda wear, life, capacity_ah: {"resistance_ohm": 0.02 * (1 + 0.5 * wear)},
    "cv_time": lambda wear, life, capacity_ah: {"cv_s": 600 * (1 + wear)},
    "charge_c_rate": lambda wear, life, capacity_ah: {"charge_c_rate": 400 / life},
}
VOLTAGE = TELLING["mean_voltage"]


def run(engine, name, life, cycles, signal):
    random = np.random.default_rng(life)
    for cycle in range(1, cycles + 1):
        capacity_ah = 1 - 1e-4 * cycle - 0.005 * max(cycle - life + 36, 0) + random.normal(0, 5e-4)
        fields = signal(cycle / life, life, capacity_ah)
        update = engine.update(Measurement(name, cycle, capacity_ah, nominal_ah=1.0, cell_type="t", **fields))
    return update.estimate


def fleet_with(signal):
    engine = Engine()
    for life in LIVES:
        run(engine, f"old{life}", life, life + 8, signal)
    return engine


def forecasts(engine, signal):
    found = []
    for life in ASKED_LIVES:
        found.append(run(engine, "A", life, ASKED_AT, signal).eol_cycle)
        engine.rebuild("local", "A", [])
    return np.array(found)


def error(found):
    return np.abs(np.log(found / ASKED_LIVES)).mean()


def nothing(*_):
    return {}


@pytest.fixture(scope="module")
def voltage_fleet():
    return fleet_with(VOLTAGE)


@pytest.fixture(scope="module")
def capacity_alone():
    return forecasts(fleet_with(nothing), nothing)


@pytest.mark.parametrize("name", TELLING)
def test_a_telling_signal_is_found_and_explained(name, capacity_alone):
    def signal(wear, life, capacity_ah):
        return TELLING[name](wear, life, capacity_ah) | {"max_temperature_c": 30 + life * 7 % 5}

    engine = fleet_with(signal)
    assert error(forecasts(engine, signal)) < 0.08 < 0.2 < error(capacity_alone)
    run(engine, "short", 125, ASKED_AT, signal)
    effect = engine.explain("local", "short").signals[0]
    assert effect.signal == name
    assert effect.life_factor < 0.8


def useless(seed):
    def signal(wear, life, capacity_ah):
        ohm, seconds, volts = 1 + 0.1 * np.random.default_rng(life + seed).normal(size=3)
        return {
            "resistance_ohm": ohm,
            "cv_s": 600 + 50 * wear * life / 200 * seconds,
            "discharge_wh": volts * capacity_ah,
        }

    return signal


def test_useless_signals_do_no_harm(capacity_alone):
    """On average, since among twenty cells noise may follow the lives by chance, as the first draw does."""
    errors = [error(forecasts(fleet_with(signal), signal)) for signal in map(useless, (1, 1001, 2001, 3001))]
    assert np.mean(errors) < error(capacity_alone) + 0.025


def test_a_cell_without_the_fleets_signal_is_forecast_from_capacity(voltage_fleet, capacity_alone):
    assert forecasts(voltage_fleet, nothing) == pytest.approx(capacity_alone)


def test_a_signal_in_the_wrong_unit_is_left_out(voltage_fleet, capacity_alone):
    def in_milliwatt_hours(wear, life, capacity_ah):
        return {"discharge_wh": 1000 * VOLTAGE(wear, life, capacity_ah)["discharge_wh"]}

    assert forecasts(voltage_fleet, in_milliwatt_hours) == pytest.approx(capacity_alone)


BLEMISHES = {
    "stops": lambda cycle, energy: energy if cycle <= 30 else None,
    "spikes": lambda cycle, energy: energy if cycle % 7 else 0.5,
    "rounded": lambda cycle, energy: round(energy, 2),
}


@pytest.mark.parametrize("blemish", BLEMISHES)
def test_a_blemished_signal_still_tells(blemish, voltage_fleet):
    def signal(wear, life, capacity_ah):
        energy = VOLTAGE(wear, life, capacity_ah)["discharge_wh"]
        return {"discharge_wh": BLEMISHES[blemish](round(wear * life), energy)}

    assert error(forecasts(voltage_fleet, signal)) < 0.15


def test_summaries_carry_the_signals_even_beside_summaries_without(voltage_fleet):
    elsewhere, mixed = Engine(), Engine()
    for at, summary in enumerate(voltage_fleet.fleet("t")[::-1]):
        elsewhere.learn(str(at), summary)
        mixed.learn(str(at), summary if at % 2 else msgspec.structs.replace(summary, series={}))
    assert forecasts(elsewhere, VOLTAGE) == pytest.approx(forecasts(voltage_fleet, VOLTAGE), abs=0.2)
    assert error(forecasts(mixed, VOLTAGE)) < 0.15
