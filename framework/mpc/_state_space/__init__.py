"""Predictive control with a state-space model, dead times and a Kalman filter."""
