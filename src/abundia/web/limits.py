"""How much the page accepts. The command line takes more."""

MOST_BYTES = 100_000_000
MOST_PASTED = 1_000_000
"""In characters."""
MOST_TABLES = 40

TOO_LARGE = (
    f"An upload may hold {MOST_BYTES // 10**6} MB. Save only the columns that are needed, "
    "or use the command line."
)
TOO_LONG = f"Pasted cells may hold {MOST_PASTED:,} characters. Save the table as a file, and choose that."
