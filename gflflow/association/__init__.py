"""Testing a cohort's CNVs against traits: by region, gene and burden, and within families."""
