"""The heat of reaction, from a steady-state Kalman filter."""
