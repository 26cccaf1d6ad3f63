"""From a file to a catalogue: planted events come back, and cosmic rays do not."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from observations import blob, counts, write_iris

import brightcore as bc
from brightcore.cube import Mask

# t0, y0, x0, amplitude, sigma, sigma_t, vy, vx
PLANTED = [
    (9.0, 60.0, 70.0, 400, 1.5, 2.0, 0.5, -0.8),
    (10.5, 150.3, 130.5, 900, 0.5, 2.0, 0.0, 0.3),
    (8.0, 100.0, 180.0, 300, 2.0, 2.5, -1.0, 0.0),
]


def plant_and_detect(source, path):
    """Add the events to the stored numbers, so that the reader has all its work to do."""
    with fits.open(source, do_not_scale_image_data=True) as hdus:
        stored = hdus[0].data
        light = sum(blob(stored.shape, *event) for event in PLANTED)
        stored += np.where(stored > -32768, np.round(4 * light), 0).astype(np.int16)
        hdus.writeto(path, output_verify="ignore")
    cube = bc.open_cube(path)
    assert not (cube.mask == Mask.COSMIC_RAY).values[light[:, cube.y][..., cube.x] > 20].any()
    return cube, bc.detect(cube, method="bandpass").events


def take_planted(events, path):
    """Check each planted event against the file's own headers, and return the other events."""
    header, (table, names) = fits.getheader(path), fits.getdata(path, 1, header=True)
    for t0, y0, x0, *_ in PLANTED:
        event = events.loc[np.hypot(events.y_px - y0, events.x_px - x0).idxmin()]
        assert (event.t_frame, event.y_px, event.x_px) == pytest.approx((t0, y0, x0), abs=0.35)

        def at(name, t0=t0):
            return np.interp(t0, np.arange(len(table)), table[:, names[name]])

        wcs = WCS(naxis=2)
        wcs.wcs.ctype = "HPLN-TAN", "HPLT-TAN"
        wcs.wcs.crpix = header["CRPIX1"], header["CRPIX2"]
        wcs.wcs.cdelt = header["CDELT1"] / 3600, header["CDELT2"] / 3600
        wcs.wcs.crval = at("XCENIX") / 3600, at("YCENIX") / 3600
        wcs.wcs.pc = [[at(f"PC{i}_{j}IX") for j in (1, 2)] for i in (1, 2)]
        place = ((np.array(wcs.pixel_to_world_values(x0, y0)) + 180) % 360 - 180) * 3600
        assert (event.x_arcsec, event.y_arcsec) == pytest.approx(place, abs=0.12)
        seconds = (event.time.to_datetime64() - np.datetime64(header["STARTOBS"])) / np.timedelta64(
            1, "s"
        )
        assert seconds == pytest.approx(at("TIME") + at("EXPTIMES") / 2, abs=2)
        events = events.drop(event.name)
    return events


def test_in_a_built_file(tmp_path):
    rng = np.random.default_rng(0)
    data = counts((20, 200, 220), 12) / 12 + rng.normal(0, 1, (20, 200, 220))
    data[:, :7], data[:, :, :11] = np.nan, np.nan
    data[*rng.integers((0, 0, 0), (20, 200, 50), (80, 3)).T] += rng.uniform(100, 6000, 80)
    source = write_iris(tmp_path / "a.fits", data, XCENIX=100 + 0.1 * np.arange(20), SLTPX1IX=100)
    cube, events = plant_and_detect(source, tmp_path / "b.fits")
    assert cube.sel(x=slice(50)).max() < 10
    assert take_planted(events, tmp_path / "b.fits").empty


@pytest.mark.parametrize("channel", [1330, 1400])
def test_in_the_real_files(real_data, tmp_path, channel):
    (source,) = real_data.glob(f"iris/*2021*{channel}*")
    cube, events = plant_and_detect(source, tmp_path / "a.fits")
    # What remains is a real brightening: both channels show it, for eight frames.
    others = take_planted(events, tmp_path / "a.fits")
    assert (np.hypot(others.y_px - 378.6, others.x_px - 269) < 2).all()
    assert bc.open_cube(source).max() < 60
    assert (cube.mask == Mask.DUST).mean() < 0.015 and (cube.mask == Mask.COSMIC_RAY).mean() < 1e-3
