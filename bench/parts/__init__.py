"""The parts that measure AdHash alone, one subject a file.

A part is a function of the `Settings`, listed in `run.py`. Its docstring is its introduction in the generated page.
"""
