"""The optional read-only HTTP listener: a status page, JSON, a health check and metrics."""
