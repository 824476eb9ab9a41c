"""Running a method over a time span."""
