import pytest
from brightcore.dashboard import Gallery, Player
from brightcore.dashboard.views.common import step_speed

import brightcore as bc


@pytest.mark.parametrize(("kind", "slower", "fastest"), [(Player, 5, 60), (Gallery, 4, 30)])
def test_the_speed_changes_by_steps_and_stops_at_the_ends(kind, slower, fastest):
    view = kind(bc.detect(bc.simulate(shape=(24, 48, 48), n_events=9).cube))
    for steps, expected in ((-1, slower), (9, fastest), (-9, 2)):
        step_speed(view, steps)
        assert view.speed == expected
