"""The words that the fleet's commands share."""

from qgars_agent.cli.fleet.wording import duration, percent, sentences_by_cause


def test_a_time_takes_the_unit_that_reads_best():
    seconds = 0, 7.54, 9.97, 99, 150, 5400, 7200, 86400, 3.5 * 86400
    words = "0 s", "7.5 s", "10 s", "99 s", "2.5 min", "90 min", "2 h", "24 h", "3.5 days"
    assert tuple(map(duration, seconds)) == words


def test_only_a_small_part_has_a_decimal():
    assert list(map(percent, (0, 0.004, 0.0999, 0.404, 1))) == ["0%", "0.4%", "10%", "40%", "100%"]


def test_the_commonest_cause_comes_first():
    causes = {"d": "slow", "a": "gone.", "c": "slow", "b": "slow"}
    assert sentences_by_cause("Not", causes, 2) == ["Not b, c and 1 more: slow.", "Not a: gone."]
