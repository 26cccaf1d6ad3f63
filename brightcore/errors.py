"""Define the errors that a user can put right. Each message names the cause and the remedy.

A remedy that only a program can follow goes in brackets that end with "in Python". The pages leave
those brackets out, so a message must make sense without them.
"""


class BrightcoreError(Exception):
    """This is the base of every error that a user can put right.

    Examples
    --------
    >>> import brightcore as bc
    >>> try:
    ...     bc.open_cube("absent.fits")
    ... except bc.BrightcoreError as error:
    ...     print("Cannot go on:", error)
    Cannot go on: ...absent.fits does not exist. Check the path.
    """


class InputError(BrightcoreError, ValueError):
    """A file or an array cannot be used as it is.

    Examples
    --------
    >>> import brightcore as bc
    >>> bc.prepare([1, 2, 3])
    Traceback (most recent call last):
    brightcore.errors.InputError: The array holds no images: ...
    """


class SettingsError(BrightcoreError, ValueError):
    """An option is unknown, out of range or at odds with another.

    Examples
    --------
    >>> import brightcore as bc
    >>> bc.Settings().replace(t_hihg=8)
    Traceback (most recent call last):
    brightcore.errors.SettingsError: There is no setting called 't_hihg'. Did you mean t_high?
    """


class OutputError(BrightcoreError, OSError):
    """A file cannot be written where it was asked for.

    Examples
    --------
    >>> import brightcore as bc
    >>> result = bc.detect(bc.simulate(shape=(30, 48, 48)).cube)
    >>> result.save("absent/run.nc")
    Traceback (most recent call last):
    brightcore.errors.OutputError: The folder ...absent does not exist. ...
    """
