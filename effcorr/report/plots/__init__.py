"""Figures. They need the "plot" extra."""

from effcorr.errors import import_extra

import_extra("matplotlib", "plot")
import_extra("mplhep", "plot")
