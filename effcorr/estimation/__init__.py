"""From the sums of a state to numbers with errors. It knows no output format.

moments            the sums of each fine bin, for the whole sample and for each replica of it
classes            which fine bins make up each centrality class
corrections        sets up the next two steps, and takes the bins that they cannot correct out of the classes
pile_up            from all fine bins to the moments of single collisions; single_collisions has their distribution
volume             how the sources fluctuate in each bin
class_sample       the moments of one class, and their covariance
cumulants          each bin's cumulants at a fixed volume, and its weight
average            the quantities of a class, and their gradients
estimates          runs those steps for one observable in one class, and again on each replica
derived            formulas of those estimates
variant, study     all observables and classes of one variant; all variants of a state
systematic_errors  the spread of the variations
survivors          the events and tracks left after each step
diagnostics        reasons to doubt the numbers
"""
