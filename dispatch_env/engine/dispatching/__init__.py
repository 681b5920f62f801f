"""Jobs arriving at a farm, and joining its servers."""
