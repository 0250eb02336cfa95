"""Where the pages that hold some entries of an RNTuple are in the file."""

from collections.abc import Iterator, Sequence
from typing import Any

from effcorr.events.pages import record_size, stored_pages
from effcorr.files.remote.connection import Range
from effcorr.files.root import RootFile


def fetch_page_lists(file: RootFile, ntuple: Any) -> None:
    """Each group of clusters has a list of its pages. uproot reads them one by one, and keeps them."""
    locators = [group.page_list_link.locator for group in ntuple.footer.cluster_group_records]
    with file.expecting([[(locator.offset, locator.num_bytes) for locator in locators]]):
        _ = ntuple.page_link_list


def page_ranges(columns: Sequence[Any], clusters: list[tuple[Any, Any]], start: int, stop: int) -> Iterator[Range]:
    """For the entries [start, stop). Within a cluster, the items of a collection are taken to be evenly spread."""
    for summary, cluster in clusters:
        first = max(start - summary.num_first_entry, 0)
        last = min(stop - summary.num_first_entry, summary.num_entries)
        if first >= last:
            continue
        _, pages = stored_pages(columns, cluster)
        elements = sum(page.num_elements for page in pages)
        low = first * elements // summary.num_entries
        high = last * elements // summary.num_entries
        before = 0
        for page in pages:
            # A collection begins where the one before it ends, so that element counts too.
            if before < high and before + page.num_elements >= low:
                yield page.locator.offset, record_size(page)
            before += page.num_elements
