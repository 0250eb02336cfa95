"""A result as one page for review. It needs the "plot" extra."""

from effcorr.errors import import_extra

import_extra("jinja2", "plot")
import_extra("matplotlib", "plot")
