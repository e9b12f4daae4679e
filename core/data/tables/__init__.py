"""Tables, from cells to numbers, on the workers. This is the only part of a worker that imports pyarrow.

The scheduler deals each worker a `Share` of the files. The worker reads it for a `Profile` of each column,
from all of which the scheduler decides one `Encoding`, and reads it again to apply that with an `Encoder`.
The encoding depends neither on the order of the rows nor on how they were dealt.
"""
