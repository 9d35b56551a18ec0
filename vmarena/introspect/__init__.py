"""Looking inside an arena: walks, verification, census, paths, statistics and traces."""
