"""A shard's address that is too long for a spawn event, such as a list of thousands of objects."""

from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.shard import Shard, Source
from lambda_admm.core.wire import codec


class ParkedSource(Source):
    """Stands for the source that is encoded in a blob."""

    blob: Blob

    def load(self) -> Shard:
        return codec.decode(self.blob.read(0, self.blob.size), Source).load()
