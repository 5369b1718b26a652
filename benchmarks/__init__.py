"""geocal against its peers, timed in the same run. See docs/performance.md."""
