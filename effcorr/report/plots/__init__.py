"""Draws figures of results and of efficiency maps. This needs the "plot" extra."""

from effcorr.errors import import_extra

import_extra("matplotlib", "plot")
import_extra("mplhep", "plot")
