"""Small observations that the tests build, in the formats that instruments write."""

import numpy as np
from astropy.io import fits
from scipy import ndimage

START = np.datetime64("2020-03-04T05:06:07", "ns")
SECOND = np.timedelta64(10**9, "ns")
# The order of a real table is not relied on: columns are found by name.
IRIS_COLUMNS = ["PZTX", "TIME", "EXPTIMES", "SLTPX1IX", "SLTPX2IX", "DSRCSIX", "XCENIX", "YCENIX"]
IRIS_COLUMNS += ["PC1_1IX", "PC1_2IX", "PC2_1IX", "PC2_2IX", "PZTY", "OBS_VRIX", "OPHASEIX"]


def counts(shape=(8, 12, 16), level=100, seed=0):
    return np.random.default_rng(seed).poisson(level, shape).astype(np.float32)


def texture(shape, width=2.5, seed=0):
    """A smooth random picture that wraps round, with a deviation of 1."""
    field = np.random.default_rng(seed).normal(size=shape)
    field = ndimage.gaussian_filter(field, width, mode="wrap")
    return field / field.std()


def drifting_cube():
    """Counts of a scene that moves along x by half a pixel in each frame."""
    scene = 2000 + 400 * texture((96, 96))
    frames = [ndimage.shift(scene, (0, t / 2), mode="grid-wrap") for t in range(24)]
    return np.random.default_rng(0).poisson(np.clip(frames, 0, None)).astype(np.float32)


def blob(shape, t0, y0, x0, amplitude, sigma=1.5, sigma_t=2.0, vy=0.0, vx=0.0):
    t, y, x = np.ogrid[: shape[0], : shape[1], : shape[2]]
    distance = (y - y0 - vy * (t - t0)) ** 2 + (x - x0 - vx * (t - t0)) ** 2
    return amplitude * np.exp(-((t - t0) ** 2) / (2 * sigma_t**2) - distance / (2 * sigma**2))


def write_iris(path, data, *, rows=None, header=None, **columns):
    """A level-2 slit-jaw file. NaN becomes the fill value; `columns` replace those of the table."""
    frames, height, width = data.shape
    stored = np.round((np.clip(np.nan_to_num(data, nan=-200), -200, 16182) - 7992) * 4)
    primary = fits.PrimaryHDU(stored.astype(np.int16))
    primary.header.update(iris_header(height, width) | (header or {}))
    fits.HDUList([primary, iris_table(rows or frames, **columns)]).writeto(path)
    return path


def iris_header(height, width):
    return {
        "BSCALE": 0.25, "BZERO": 7992, "TELESCOP": "IRIS", "INSTRUME": "SJI", "TWAVE1": 1400.0,
        "BUNIT": "Corrected DN", "STARTOBS": "2020-03-04T05:06:07.000", "EXPTIME": 2.0,
        "DATE_OBS": "2020-03-04T05:06:12.000", "DSUN_OBS": 1.5e11, "CDELT1": 0.16635,
        "CDELT2": 0.16635, "CDELT3": 99.0, "CRPIX1": (width + 1) / 2, "CRPIX2": (height + 1) / 2,
        "CRVAL1": 0.0, "CRVAL2": 0.0, "CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CTYPE3": "Time",
        "CUNIT1": "arcsec", "CUNIT2": "arcsec", "CUNIT3": "seconds",
    }  # fmt: skip


def iris_table(frames, **columns):
    usual = {"TIME": 5 + 10.0 * np.arange(frames), "EXPTIMES": 2, "SLTPX1IX": -500, "SLTPX2IX": 9}
    usual |= {"DSRCSIX": 1.5, "XCENIX": 100, "YCENIX": -200, "PC1_1IX": 1, "PC2_2IX": 1}
    values = [np.full(frames, (usual | columns).get(name, 0), float) for name in IRIS_COLUMNS]
    table = fits.ImageHDU(np.stack(values, axis=1))
    table.header.update({name: column for column, name in enumerate(IRIS_COLUMNS)})
    return table


def write_frame(path, image, seconds, *, rice=False, **keywords):
    """One frame, as AIA's unless `keywords` say otherwise. None removes a keyword."""
    cards = {
        "TELESCOP": "SDO/AIA", "INSTRUME": "AIA_3", "WAVELNTH": 171, "EXPTIME": 2.0, "QUALITY": 0,
        "DATE-OBS": str((START + int(seconds * 1000) * SECOND // 1000).astype("M8[ms]")),
        "CDELT1": 0.6, "CDELT2": 0.6, "CRPIX1": 3.0, "CRPIX2": 4.0, "CRVAL1": 10.0, "CRVAL2": 20.0,
        "CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcsec", "CUNIT2": "arcsec",
    } | keywords  # fmt: skip
    hdu = fits.CompImageHDU(image.astype(np.int16)) if rice else fits.PrimaryHDU(image)
    hdu.header.update({key: value for key, value in cards.items() if value is not None})
    fits.HDUList([fits.PrimaryHDU(), hdu] if rice else [hdu]).writeto(path)
    return path


def write_frames(folder, data, *, each=None, **keywords):
    """A frame every 12 s, under names whose order is not that of the times."""
    folder.mkdir(exist_ok=True)
    for t, image in enumerate(data):
        own = {key: values[t] for key, values in (each or {}).items()}
        seconds = own.pop("seconds", 12 * t)
        name = f"{keywords.get('WAVELNTH', '')}{(t * 37) % 101}.fits"
        write_frame(folder / name, image, seconds, **(keywords | own))
    return folder
