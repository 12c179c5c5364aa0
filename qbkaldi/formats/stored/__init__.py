"""Our own stored files: states, statistics, cohorts, packed models and priors."""
