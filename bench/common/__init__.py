"""What every part of the benchmark uses.

`harness.py` launches AdHash, `data.py` provides data sets and query files, `biblio.py` generates one of those sets,
`processes.py` reads Linux's /proc, and `record.py` collects what a part reports.
"""
