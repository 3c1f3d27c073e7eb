"""Motion models; Kalman, particle and GM-PHD filters; holding and naming tracks."""
