"""The extended Kalman filter (EKF) of a nonlinear loop."""
