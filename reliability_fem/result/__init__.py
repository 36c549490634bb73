"""What a run gives back: `Result`, and the frozen records that it is made of.

A record holds numbers, strings, arrays, tuples, dicts and other records only, so that it can be
stored without pickles.
"""

from reliability_fem.result.result import Result

__all__ = ["Result"]
