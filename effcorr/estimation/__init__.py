"""From the sums of a state to numbers with errors. It knows no output format.

moments            the sums of each fine bin, for the whole sample and for each replica of it
classes            which fine bins make up each centrality class
class_sample       from all fine bins to the moments of one class
cumulants          each bin's cumulants, and its weight
average            the quantities of a class, and their errors by the delta method
estimates          runs those steps for one observable in one class, and again on each replica
variant, study     all observables and classes of one variant; all variants of a state
systematic_errors  the spread of the variations
survivors          the events and tracks left after each step
diagnostics        reasons to doubt the numbers
"""
