"""All that exists only for what earlier releases stored. Other packages import it from here alone.

effcorr 0.1.0 read some branches, maps and expressions wrongly, with no error. Its states and checkpoints still merge
with today's, unless the analysis uses one of those. So each job notes what 0.1.0 would have misread, and a map that
it read correctly keeps the fingerprint that it had then.

This package builds on `events` and on the classes in `maps`. It is used by `maps.readers` and the packages above.
"""

from effcorr.compat.branches import branch_fault, misread_branches
from effcorr.compat.edges import edge_fault, misread_maps, rounded_edges
from effcorr.compat.formulas import formula_fingerprint, misread_operation
from effcorr.compat.states import old_file_list_digest, require_same_branches, require_same_reading
from effcorr.compat.warning_texts import warning_from_text

__all__ = [
    "branch_fault",
    "edge_fault",
    "formula_fingerprint",
    "misread_branches",
    "misread_maps",
    "misread_operation",
    "old_file_list_digest",
    "require_same_branches",
    "require_same_reading",
    "rounded_edges",
    "warning_from_text",
]
