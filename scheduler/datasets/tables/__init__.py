"""The scheduler's half of reading a table: dealing it to workers, and deciding what its columns are.

It sees the workers' summaries, and never a row. Like `core.data.tables`, it imports pyarrow.
"""
