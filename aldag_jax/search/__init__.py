"""Host loops that drive the kernels to find a model.

Until a model is assembled, a family is a row of arrays: its sample, its child and its parents. A
sample is the data, a fold, a resample or a filled table, so a bootstrap is one larger search.

1. Count (`counts/tables.py`). Small tables over many rows come from one-hot planes packed 64 rows
   to a word. The rest are scattered. Both sum integers, and fractional weights in fixed point, so
   that no device or order of rows changes a count.
2. Stage (`families/table.py`). Each kind gets batches of counts, and the table keeps the values.
   Stages are found again for the chosen families alone.
3. Prefer (`families/preferences.py`). Both ways of choosing parents become one list for each
   variable, from which it takes the first set within its predecessors.
4. Order (`orders/subsets.py`). Dynamic programming over the sets that can open an order takes the
   best cost, or sums the weights. `orders/local.py` improves batches of permutations instead.
5. Assemble (`assembly.py`). Only here do families become objects.

A posterior sums where a search takes the best, and walks the same tables to draw. Tabu search and
PC are generators that yield the tables they need, so those of many samples run side by side.
"""
