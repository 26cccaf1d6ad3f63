"""Buttons that detect again in only the chosen region, or in the whole observation."""

from brightcore.results.other_readings import PART, why_not_from_files

from ..state.rerun import Rerun, extent
from ..state.workspace import options_of
from ..ui import controls as ui
from ..ui.view import View
from .common import Row


def part_controls(rerun: Rerun, _: View) -> Row:
    """Return those of the two buttons that can be used now.

    Give it to a filter bar's `extra_controls` as `partial(part_controls, rerun)`.
    """
    state = rerun.state
    here = ui.button(
        "detect-here",
        "Detect only here",
        rerun.detect_here,
        look="solid",
        title="Detect again in only the smallest box and run of frames that hold this region",
    )
    whole = ui.button(
        "detect-whole",
        "Whole observation",
        rerun.detect_in_whole,
        look="solid",
        title=f"On show: {extent(state.result)}. Detect in all of the observation again.",
    )
    # Without its files, nothing larger than the cube that was opened can be read.
    rest_is_lost = why_not_from_files(state.opened) and any(map(options_of(state.opened).get, PART))
    can_widen = rerun.is_part and not rest_is_lost and "region" not in rerun.fixed()
    return [here if rerun.can_narrow else None, whole if can_widen else None]
