"""The comparison with Virtuoso, Oxigraph and DuckDB.

`compare.py` has the parts. Each takes a suite of queries from `suites.py` and runs it on every engine in `engines/`,
on servers through `http_client.py`. `answers.py` reduces each answer to a form that can be compared across engines.
`results.py` computes agreement and speedups, `targets.py` checks them, and `tables.py`, `summary.py`, `chart.py` and
`method.py` present them. `frames.py` is a part of its own, which compares the ways from Python to a data frame.
"""
