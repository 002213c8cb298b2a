"""Questions that estimates answer: intervals, comparisons, slopes and quantiles."""
