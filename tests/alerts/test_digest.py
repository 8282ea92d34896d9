from bms_prog.alerts.digest import digest_of
from bms_prog.alerts.faults import Faults
from bms_prog.alerts.pacing import Pace, Timing
from bms_prog.results import Event
from bms_prog.store.rows import TimedEvent

DAY_S = 86_400


def knee(cell):
    return TimedEvent(0.0, Event(rig="r", cell=cell, cycle=1, kind="knee", message="a knee"))


def test_a_flood_makes_a_short_message():
    digest = digest_of("g", [knee(f"c{number}") for number in range(5000)])
    assert digest.title == "bms-prog g: 5000 knees"
    assert len(digest.body.splitlines()) == 22
    assert "4980 earlier" in digest.body


def test_a_name_breaks_no_line_and_calls_nobody():
    body = digest_of("g", [knee("a\nb @everyone <!channel> <@42>")]).body
    assert len(body.splitlines()) == 2
    assert not any(call in body for call in ("@everyone", "<!channel>", "<@42>"))


def sendings(pace, seconds):
    for now in seconds:
        if pace.is_due(now):
            pace.sent(now)
            yield now


def test_ceaseless_news_makes_few_messages():
    sent = list(sendings(Pace(Timing()), range(DAY_S)))
    assert sent[:3] == [5, 15, 35]
    assert len(sent) < 105


def test_after_a_calm_messages_are_prompt_again():
    pace = Pace(Timing())
    assert list(sendings(pace, range(76))) == [5, 15, 35, 75]
    assert list(sendings(pace, range(DAY_S, DAY_S + 20))) == [DAY_S + 5, DAY_S + 15]


def test_a_short_fault_is_no_news():
    faults = Faults()
    assert [faults.news(["away"] if now % 20 else [], now, after_s=30) for now in range(100)] == [[]] * 100
