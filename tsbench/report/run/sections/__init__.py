"""The sections of a run's report, one a file, listed in `document.SECTIONS`.

Each has `build(view)`, which yields pieces made by `page`. One that yields nothing is left out.
"""
