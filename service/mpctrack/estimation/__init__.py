"""State estimation: the Kalman filter, the EKF, dead time and bumpless transfer."""
