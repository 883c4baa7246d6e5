"""A partitioned-block frequency-domain Kalman filter, for long responses."""
