"""What a running filter tells, and how it is told what to do."""
