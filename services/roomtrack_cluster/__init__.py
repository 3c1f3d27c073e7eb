"""Everything that runs on Ray: the search pool, experiments and tuning."""
