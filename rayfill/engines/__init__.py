"""Where shards and tasks run. Engines know nothing about criteria."""
