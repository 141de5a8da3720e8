"""Files and pipes become timed readings, and those become windows.

    source -> text -> delimited, jsonlines -+
           -> workbook, arrays -------------+-> columns -> tables -+
           -> text -> sweeps --------------------------------------+-> Stream
           -> iq, sigmf_files -------------------------------------+

`formats` picks the path. `recording` sorts streams (`spool`), puts them on one timeline
(`timeline`) and cuts it (`windows`); `live` hands one stream over as it arrives.
Nothing is imported here, so that `options` loads without NumPy.
"""
