"""Windows, trip, checks and the verdict. A sample costs at most logarithmic time, never a pass over the trip."""
