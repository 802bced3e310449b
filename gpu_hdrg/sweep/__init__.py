"""Many shots at many points, spread over workers."""
