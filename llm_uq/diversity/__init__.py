"""What an ecologist wants to know of each site: entropy with its interval, coverage and richness."""
