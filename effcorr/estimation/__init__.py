"""From the sums of a state to numbers with errors. It knows no output format.

classes       which fine bins make up each centrality class, and their weights
corrections/  takes pile-up and volume fluctuations out of each fine bin
cumulants     from a bin's sums to its cumulants, and from those to the values of a class
quantities    the ratios and formulas of cumulants that are reported
errors        the statistical errors of those values, and their systematic errors
variant       runs those steps for every observable, class, variation and scan point
checks        the reasons to doubt the numbers, as warnings
baselines     what the cumulants would be without a signal
"""
