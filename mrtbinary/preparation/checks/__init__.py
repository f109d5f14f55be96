"""Is the trial as declared, and is each coefficient determined?"""
