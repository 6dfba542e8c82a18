"""A master with many scenarios and steps, solved by an interior-point method that knows its shape.

The scenarios share one pattern, so NumPy works on all of them at once, and a step touches only its neighbours, so what
joins the scenarios is a chain of small dense matrices. General solvers see neither, and take many times as long.
"""
