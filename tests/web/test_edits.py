from tests.support.gateway import START, fading
from tests.support.waiting import wait_until


def messages(site):
    return [event["message"] for event in site.get("/api/events").json() if event["kind"] == "correction"]


def test_many_cells_are_set_at_once_with_an_event_for_each(site):
    for name in "ABC":
        site.load(fading(range(1, 30), cell=name))
    chosen = [site.tests()[name]["test_id"] for name in "AB"]
    site.edit("/api/tests/set", {"tests": chosen, "cell_type": "nca", "nominal_ah": 2.1, "spec_cycles": 20}).json()
    found = {name: (test["cell_type"], test["spec"] and test["spec"]["verdict"]) for name, test in site.tests().items()}
    assert found == {"A": ("nca", "pass"), "B": ("nca", "pass"), "C": (None, None)}
    assert len(messages(site)) == 2
    site.edit("/api/cells/local/A/set", {"unset": ["cell_type"]}).json()
    assert site.get("/api/cells/local/A").json()["corrections"] == {"nominal_ah": 2.1, "spec_cycles": 20}


def test_a_change_to_many_is_made_to_all_or_to_none(site):
    site.load([*fading(range(1, 30)), *fading(range(1, 5), cell="B")])
    answer = site.edit("/api/tests/exclude", {"tests": [t["test_id"] for t in site.tests().values()], "cycles": [20]})
    assert (answer.status, "B has no cycle 20" in answer.text) == (400, True)
    assert "excluded" not in [point["flag"] for point in site.get("/api/cells/local/A").json()["history"]]


def test_a_test_is_excluded_from_retired_removed_restored_and_continued(site):
    site.load(fading(range(1, 30)))
    path = f"/api/tests/{site.tests()['A']['test_id']}"
    site.edit(f"{path}/exclude", {"cycles": [7, 8]}).json()
    assert [point["cycle"] for point in site.get(path).json()["history"] if point["flag"] == "excluded"] == [7, 8]
    for action, state in [("retire", "retired"), ("remove", "removed"), ("restore", "retired"), ("continue", "live")]:
        assert site.edit(f"{path}/{action}").json()["message"]
        assert site.get(path).json()["state"] == state
        assert site.get("/api/cells/local/A").status == (200 if state == "live" else 404)
    assert len(messages(site)) == 5


def test_a_restarted_counter_becomes_a_new_test_and_the_old_one_stays_open_to_view(site):
    site.load(fading(range(1, 30), start_time=START))
    site.send(fading([1, 2, 3], start_ah=2.05, start_time=START + 1e6))
    wait_until(lambda: site.row("local", "A").kept_aside == 3)
    site.edit("/api/cells/local/A/new-test").json()
    assert {name: test["cycle"] for name, test in site.tests().items()} == {"A (test 1)": 29, "A": 3}
    assert len(site.get(f"/api/tests/{site.tests()['A (test 1)']['test_id']}/csv").text.splitlines()) == 30


def test_a_wrong_request_names_its_fault_and_changes_nothing(site):
    site.load(fading([1, 2]))
    wrong = [
        ("/api/cells/local/A/set", {"nominal_ah": -1}, 400, "nominal_ah"),
        ("/api/cells/local/A/set", {"nominal": 2}, 400, "set takes nominal_ah"),
        ("/api/cells/local/A/set", {"eol_ah": 1.5, "eol_fraction": 0.7}, 400, "eol_"),
        ("/api/cells/local/A/set", {"cell_type": ["a"]}, 400, "cell_type"),
        ("/api/cells/local/A/set", {}, 400, "nothing was given"),
        ("/api/cells/local/A/set", b'{"group": "\\ud800"}', 400, "not what this route takes"),
        ("/api/cells/local/A/set", b"[" * 100_000, 400, "not what this route takes"),
        ("/api/cells/local/A/set", b" " * (2 << 20), 413, "1 MB"),
        ("/api/cells/local/A/exclude", {"cycles": "1"}, 400, "cycles"),
        ("/api/cells/local/A/exclude", {"cycles": []}, 400, "cycle"),
        ("/api/cells/local/A/exclude", {"cycles": [10**19]}, 400, "cycle"),
        ("/api/cells/local/A/new-test", {"from_cycle": 10**19}, 400, "cycle"),
        ("/api/cells/local/A/retire", {"test_id": 9}, 400, "retire takes teaches"),
        ("/api/cells/local/A/melt", None, 404, "No such action"),
        ("/api/cells/local/B/retire", None, 404, "No such cell"),
        ("/api/tests/99/retire", None, 404, "No such cell"),
        ("/api/tests/retire", {"tests": []}, 400, "which tests"),
        ("/api/imports/7/remove", None, 404, "No such import"),
    ]
    for path, body, status, words in wrong:
        answer = site.edit(path, body)
        assert (answer.status, words in answer.text) == (status, True), (path, answer.text)
    assert messages(site) == []
    assert site.get("/healthz").status == 200
