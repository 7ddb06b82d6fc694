"""The sections of a run's report, one a file, in the order that `document` gives them.

Each has `build(view)`, which yields pieces made by `page`. One that yields nothing is left out.
"""
