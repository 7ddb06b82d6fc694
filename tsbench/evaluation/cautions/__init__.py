"""What a reader must know before acting on a ranking. Each check stands beside its sentence."""
