"""Players that share a state keep one time. The tests speak for their browsers."""

import json

import pytest
from brightcore.dashboard import Player, State
from explorer_data import small_result


@pytest.fixture
def players():
    state = State(small_result())
    return Player(state), Player(state)


def spec(player):
    return json.loads(player.stream.reel.spec)


def says(player, *message):
    player.stream.hear(*message, spec(player)["jump"][0])


def playing(players):
    return [spec(player)["playing"] for player in players]


def test_the_first_to_report_keeps_the_time_until_a_pause(players):
    first, second = players
    first.toggle_play()
    assert playing(players) == [True, True]  # since the first may be shown nowhere
    says(second, "at", 5)
    says(first, "at", 3)
    assert (first.state.frame, playing(players)) == (5, [False, True])
    first.toggle_play()
    first.toggle_play()
    says(first, "at", 6)
    assert (first.state.frame, playing(players)) == (6, [True, False])


def test_the_one_that_a_viewer_starts_or_scrubs_keeps_the_time(players):
    first, second = players
    first.press_play()
    assert playing(players) == [True, False]
    says(second, "scrub")
    says(second, "at", 20)
    says(first, "at", 2)
    assert (first.state.frame, playing(players)) == (20, [False, True])
    first.press_play()
    assert (first.state.timekeeper, playing(players)) == (None, [False, False])
