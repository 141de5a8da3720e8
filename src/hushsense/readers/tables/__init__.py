"""Tables become streams, in four steps.

1. Each format hands on batches of cells (`grid`): `delimited`, `json_tables`, `workbook`, `arrays`.
2. `parsing` turns them into numbers and labels, and `survey` sums up every column.
3. `shape` decides from the survey which columns are times, sensors' names and readings.
4. `rows` reads the table in that shape, and skips what is damaged.

`series` runs the steps.
"""
