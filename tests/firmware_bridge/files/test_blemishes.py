"""A simulated test, in any vendor's shape and with the blemishes of real logs, is never silently misread."""

import random
from dataclasses import replace

import pytest
from pytest import approx

from firmware_bridge.contract.records import InputError
from tests.support.blemishes import BLEMISHES, random_test
from tests.support.cycler_logs import EXPORTS, SAMPLE_EXPORTS, capacities, export_text, notices

SEEDS = range(12)


def blemished_test(name, seed):
    rng = random.Random(f"{name} {seed}")
    samples, true_ah = random_test(rng)
    for blemish in BLEMISHES:
        samples = blemish(samples, rng) if rng.random() < 0.5 else samples
    return samples, true_ah


@pytest.mark.parametrize("name", EXPORTS)
def test_blemishes_cost_no_capacity(read, name):
    for seed in SEEDS:
        samples, true_ah = blemished_test(name, seed)
        assert capacities(read(export_text(name, samples))) == approx(true_ah, rel=0.01), seed


def in_other_units(text, name, rng):
    """The numbers of one column, a thousand times too large or too small for its header."""
    title, separator, columns = SAMPLE_EXPORTS[name]
    header, *rows = (line.split(separator) for line in text.removeprefix(title).splitlines())
    index, factor = rng.randrange(len(columns)), rng.choice([1e3, 1e-3])
    for row in rows:
        if row[index].lstrip("-").replace(".", "").isdigit():
            row[index] = f"{float(row[index]) * factor:.9g}"
    return title + "".join(separator.join(row) + "\n" for row in [header, *rows])


def with_a_hole(samples, rng):
    start = rng.randrange(10, len(samples) - 40)
    return samples[:start] + samples[start + rng.randint(10, 30) :]


def with_a_stuck_counter(samples, rng):
    stuck = rng.choice([sample for sample in samples if sample.mode == "discharge" and sample.step_s])
    counters = {name: getattr(stuck, name) for name in ("step_ah", "cycle_out_ah", "total_out_ah", "net_ah")}
    return [replace(s, **counters) if s.step == stuck.step and s.time_s > stuck.time_s else s for s in samples]


@pytest.mark.parametrize("name", ["neware", "arbin", "maccor", "bdf", "novonix", "digatron", "chroma", "pec"])
@pytest.mark.parametrize("fault", ["units", "hole", "stuck counter"])
def test_a_fault_that_other_columns_can_show_gives_the_true_capacities_or_a_warning(read, name, fault):
    for seed in SEEDS[:5]:
        rng = random.Random(f"{name} {fault} {seed}")
        samples, true_ah = random_test(rng)
        samples = {"hole": with_a_hole, "stuck counter": with_a_stuck_counter}.get(fault, lambda s, _: s)(samples, rng)
        text = export_text(name, samples)
        try:
            items = read(in_other_units(text, name, rng) if fault == "units" else text)
        except InputError:
            continue
        assert notices(items) or capacities(items) == approx(true_ah, rel=0.05), seed
