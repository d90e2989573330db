"""The undirected network, a Markov random field. docs/network.md gives the method.

`request` takes the user's options, and `estimation` directs the work:

1. `responses`, `forms` and `plans` decide which fields to fit, each a `field`. `screening` takes
   out what `copies`, `totals` and `conjunctions` find redundant.
2. `layout`, `chunking` and `placed` put a field into the kernels' arrays.
3. `fit` finds its mode, and `rough` and `careful` weigh its pairs with `evidence`, allowing for
   `hubs` and `clusters`.
4. `strengths`, `moderators` and `findings` measure its links, in sweeps over `pairs`.
5. `profiles`, `influences`, `subsamples` and `comparing` add what a referee asks for, and
   `gathering` joins the fields.

The outcome is `parts`, which `result` wraps, with its `tables`, `summary` and `saved` form.
`effects` fits a field of its own, through `adjusting`.
"""
