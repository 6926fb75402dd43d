"""From a frame and formulas to a checked sample, in four stages that each run once.

1. Columns: `frames`, `storage`, `text`, `labels`, `misread`, `table`. Past them every column is
   our own copy, as float64 or as categories, whatever library and type it came in.
2. Terms: `formula`, `grammar`, `expression`, `terms`. Past them no name is parsed again.
3. Rows: `rows`, `weighting`, `outcome`, `limits`, `rounding`, `censoring`, `flags`,
   `unknown_limits`. One mask says which rows are used, and why the others are not.
4. Matrices: `functions`, `factor`, `equation`, `design`, `sample`.

`reader` runs them in order.
"""
