"""Find the installed version, which stored files record."""

from importlib.metadata import version

__version__ = version("brightcore")
