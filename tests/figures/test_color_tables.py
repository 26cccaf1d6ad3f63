import numpy as np
import pytest
from matplotlib.colors import to_rgba_array

from brightcore.figures.color_tables import color_table
from brightcore.readers.instruments import INSTRUMENT_TABLES, instrument_table

EUI = {"EUI 174": "hri_euv174", "EUI 304": "fsi304", "EUI 1216": "hri_lya1216"}


def test_the_instruments_tables_are_sunpys():
    from sunpy.visualization.colormaps import cmlist

    for name in INSTRUMENT_TABLES:
        key = name.replace("IRIS ", "irissji").replace("AIA ", "sdoaia")
        theirs = cmlist[f"solar orbiter{EUI[name]}" if name in EUI else key].resampled(255)
        ours = to_rgba_array(color_table(name))
        np.testing.assert_allclose(ours, theirs(np.arange(255)), atol=0.6 / 255, err_msg=name)


@pytest.mark.parametrize(
    ("instrument", "channel", "table"),
    [
        ("IRIS SJI", "1400", "IRIS 1400"),
        ("SDO AIA", "304", "AIA 304"),
        ("Solar Orbiter EUI HRIEUV", "174", "EUI 174"),
        ("TRACE", "171", "gray"),
        (None, None, "gray"),
    ],
)
def test_an_observation_finds_its_table(instrument, channel, table):
    assert instrument_table({"instrument": instrument, "channel": channel}) == table
