"""Computing a stored result again from its provenance."""
