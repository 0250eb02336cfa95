"""Writes a result as one HTML page for review. This needs the "plot" extra."""

from effcorr.errors import import_extra

import_extra("jinja2", "plot")
import_extra("matplotlib", "plot")
