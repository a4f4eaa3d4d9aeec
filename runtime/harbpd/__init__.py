"""Live activity recognition from accelerometer and gyroscope streams."""
