"""Audio files, devices and resampling."""
