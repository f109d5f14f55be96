"""Options, arms, the timeline, windows and the rows to analyse; the frozen record."""
