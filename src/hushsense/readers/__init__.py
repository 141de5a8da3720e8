"""Files and pipes become timed readings, and those become windows.

    source -+- text -> delimited, jsonlines -+-> layout -> tables -+-> Stream
            +- workbook, arrays -------------+                     |
            +- text -> hops -> sweeps -----------------------------+
            +- iq, sigmf_files ------------------------------------+

`formats` picks the path. `recording` sorts streams (`inputs`, `spool`), puts them on one
`timeline` and cuts it into `windows`; `live` hands one stream over as it arrives.
Nothing is imported here, so that `options` loads without NumPy.
"""
