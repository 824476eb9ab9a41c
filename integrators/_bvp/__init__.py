"""Multi-point boundary-value problems, by multiple shooting that descends on the cost."""
