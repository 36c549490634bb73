"""What a run gives back: `Result`, and the frozen records that it is made of.

A record holds numbers, strings, arrays, tuples, dicts and other records only, so that it can be
stored without pickles.

A method returns an `Estimate`, in standard normal space. The runtime converts it to physical units
and adds the accounts, which makes it a `Result`.

- `estimate`, `fields` and `records` hold the data, and `distribution` the exceedance curve.
- `summary` and `tables` present them, by way of `formatting` and `table`.
- `result` joins the data and their presentation in the class that users see.
"""

from reliability_fem.result.result import Result

__all__ = ["Result"]
