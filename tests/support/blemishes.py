"""Random simulated tests, and the blemishes that real logs put on them."""

from dataclasses import replace
from itertools import groupby
from operator import attrgetter

from tests.support.cycler_logs import Log


def random_test(rng):
    """Its samples and its true capacities. A worn cell charges in under three minutes."""
    size_ah = rng.choice([0.002, 1.1, 50.0])
    is_worn, has_two_steps, tapers, has_pulse = (rng.random() < share for share in (0.25, 0.3, 0.4, 0.3))
    counts_at = rng.choice(["charge", "charge", "discharge"])
    current_a, rest_s = size_ah * rng.choice([0.2, 1.0, 2.0]), rng.choice([0, 60, 900])
    log = Log(size_ah, interval_s=3600 * size_ah / current_a / rng.choice([25, 60]))
    log.rest(120)
    capacities = []
    for cycle in range(rng.randint(3, 5)):
        capacity_ah = size_ah * (1 - 0.02 * cycle)
        if is_worn and cycle:
            capacity_ah, log.interval_s = current_a * (170 - 10 * cycle) / 3600, 6
        log.capacity_ah, log.held_ah = capacity_ah, 0.0
        if tapers:
            log.charge(0.9 * capacity_ah, current_a).taper(0.1 * capacity_ah / (0.525 * current_a) * 3600)
        else:
            log.charge(capacity_ah, current_a)
        if rest_s:
            log.rest(rest_s)
        if counts_at == "discharge":
            log.next_cycle()
        if has_pulse and not is_worn:
            log.discharge(0.5 * capacity_ah, current_a).run(current_a / 2, 10, interval_s=2)
        last_ah = 0.1 * capacity_ah * has_two_steps
        log.discharge(log.held_ah - last_ah, current_a)
        if has_two_steps:
            log.discharge(last_ah, current_a / 4)
        capacities.append(log.total_out_ah - sum(capacities))
        log.rest(rest_s or 1)
        if counts_at == "charge":
            log.next_cycle()
    return log.samples, capacities


def noise_around_zero(samples, rng):
    noise_a = 2e-4 * max(sample.current_a for sample in samples)
    return [s if s.current_a else replace(s, current_a=rng.gauss(0, noise_a)) for s in samples]


def voltage_noise(samples, rng):
    return [replace(s, voltage_v=round(s.voltage_v + rng.gauss(0, 0.001), 3)) for s in samples]


def stale_readings(samples, rng):
    """A step's first row still has the current of the last load."""
    blemished, load_a = [], 0.0
    for _, (first, *rest) in groupby(samples, attrgetter("step")):
        if load_a and rng.random() < 0.7:
            blemished.append(replace(first, current_a=load_a))
            first = replace(first, time_s=first.time_s + 0.05, step_s=0.05)
        blemished += [first, *rest]
        load_a = blemished[-1].current_a or load_a
    return blemished


def repeated_rows(samples, rng):
    return [sample for sample in samples for _ in range(1 + (rng.random() < 0.1))]


def overlapping_exports(samples, rng):
    end = rng.randrange(30, len(samples))
    return samples[:end] + samples[end - rng.randint(2, 25) :]


def positive_discharges(samples, rng):
    return [replace(sample, current_a=-sample.current_a) for sample in samples]


BLEMISHES = [noise_around_zero, voltage_noise, stale_readings, positive_discharges, repeated_rows, overlapping_exports]
