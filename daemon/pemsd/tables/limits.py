"""How large a table may be."""

SIZE_MIB = 256  # unpacked
ROWS = 2_000_000  # of the file and of the grid: 48 h at 10 Hz fit
COLUMNS = 2000
CELLS = 60_000_000
SPAN_S = 48 * 3600
SHORTEST_STEP_S = 0.001
LINES_ABOVE_HEADER = 500
