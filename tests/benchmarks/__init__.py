"""Speed and memory, as ratios within one run. These are scripts, not tests."""
