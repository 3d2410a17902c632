"""One `Task` over a corpus: in one shard here, or in many on workers."""
