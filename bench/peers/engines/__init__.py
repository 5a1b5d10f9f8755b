"""One file for each engine. Its `figures` loads a suite's data, runs the queries, and returns the measurements.

`embedded.py` starts the process for an engine that is a library, and `sql.py` translates queries for DuckDB.
"""
