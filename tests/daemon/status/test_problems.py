from gcsnode.core.units import SECOND
from gcsnode.daemon.status.diagnosis import reported_problem
from gcsnode.daemon.status.problems import Problem, ProblemLog

DOWN = Problem("peer-down", "b does not answer", "start it", "b", passing=True)


def story(log, *spans):
    """Each span is a number of seconds and the problems in them. Returns what was logged."""
    problem_log, now = ProblemLog(log), 0
    for seconds, *problems in spans:
        for _ in range(seconds):
            problem_log.update(problems, now := now + SECOND)
    return [(line["event"], line["code"], line["subject"]) for line in log.lines]


def test_a_peer_that_starts_a_little_later_is_not_logged(log):
    assert story(log, (8, DOWN), (60,)) == []


def test_a_lasting_problem_is_logged_once_and_so_is_its_end(log):
    reworded = DOWN._replace(text="b still does not answer")
    assert story(log, (300, DOWN), (301, reworded), (60,)) == [
        ("problem", "peer-down", "b"),
        ("problem ended", "peer-down", "b"),
    ]
    assert (log.lines[0]["fix"], log.lines[1]["seconds"]) == ("start it", 600)


def test_a_problem_that_comes_and_goes_is_one_problem(log):
    assert story(log, *[(3, DOWN), (3,)] * 20) == [("problem", "peer-down", "b")]


def test_each_subject_has_its_own_story(log):
    other = DOWN._replace(subject="c")
    logged = story(log, (20, DOWN, other), (20, other))
    assert logged[1:] == [("problem", "peer-down", "c"), ("problem ended", "peer-down", "b")]


def test_a_certain_problem_is_logged_at_once_and_again_for_a_new_cause(log):
    first, second = (reported_problem("reload", f"{key} is unknown; remove it") for key in "ab")
    assert story(log, (1, first), (30, second)) == [("problem", "reload", "")] * 2
    assert (log.lines[1]["text"], log.lines[1]["fix"]) == ("b is unknown", "remove it")


def test_a_report_without_a_fix_gets_its_topics():
    problem = reported_problem("serve.ntp", "waiting for the address")
    assert (problem.code, problem.text) == ("serve-ntp", "waiting for the address")
    assert "address" in problem.fix
