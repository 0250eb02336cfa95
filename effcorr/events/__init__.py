"""Reads events from ROOT files, as chunks of plain arrays.

`filelist` says which files there are, and `source` opens one. In it, `trees` finds the TTrees (`ttree`) and RNTuples
(`rntuple`), which are both a `table` of named columns. One of the `layouts` says how those tables hold events, and
reads them as the chunks of `chunk`, within the limits of `chunking`.
"""
