import copy

import pytest
from brightcore.dashboard import Explorer
from brightcore.dashboard.explorer.matched_channels import add_channels
from two_channels import OFFSET, detected_pair

import brightcore as bc
from brightcore.analysis.channels import match


def test_matches_follow_the_run_on_show():
    fine, coarse = detected_pair()
    lost = copy.copy(fine)
    lost._cube = None
    explorer = Explorer(fine)
    state = explorer.state
    add_channels(explorer, match(fine, coarse, lost, names=["1400", "AIA 304", "copy"]))
    pairs = explorer.tabs["Channels"]
    explorer.tabs.active = "Channels"
    quick = {each.label: each.filter for each in state.quick_filters}
    for label, count in (("Seen in AIA 304", 13), ("Not seen in AIA 304", 3), ("Seen in all", 13)):
        state.set_filters([quick[label]])
        assert len(explorer.selection) == count
    assert explorer.selection["lag_s_aia_304"].median() == pytest.approx(OFFSET[2], abs=2)
    assert b"seen_in_aia_304" in state.export("csv")
    assert explorer.player.beside.second_channel.offset == pytest.approx(OFFSET[:2], abs=0.1)

    state.show(bc.redetect(fine, t_low=8), tuned=True)
    assert "seen_in_aia_304" not in state.events
    assert not state.filters
    assert "before tuning" in state.message
    assert "not matched" in pairs.controls.spec
    assert explorer.player.beside.second_channel.result is coarse

    state.show(coarse)
    assert state.events["lag_s_1400"].median() == pytest.approx(-OFFSET[2], abs=2)
    assert pairs.histograms[1].column in ("lag_s_1400", "lag_s_copy")
    explorer.player.toolbar.use("beside", 2)
    assert explorer.player.beside.second_channel is None
    assert "copy cannot be played" in state.message


def test_matches_of_another_run_are_refused():
    fine, coarse = detected_pair()
    with pytest.raises(bc.InputError, match="other runs"):
        add_channels(Explorer(bc.redetect(fine, t_low=8)), match(fine, coarse))
