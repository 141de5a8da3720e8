"""Files and pipes become timed readings, and those become windows.

    sources   bytes and lines from a file or pipe, and the tally of damaged lines
    cells     how one cell spells a number, a unit or a time
    radio     sweeps and samples become a Stream
    tables    text, JSON, workbooks and arrays become a Stream
    formats   picks the reader
    alignment sorts and joins streams, puts them on one timeline, and cuts that into windows
    live      hands one stream over as it arrives

Nothing is imported here, so that `options` loads without NumPy.
"""
