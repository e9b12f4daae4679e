"""The objective: losses, penalties, and a shard's part of the loss."""
