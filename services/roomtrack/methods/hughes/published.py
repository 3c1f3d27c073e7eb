"""What `as_published` means for Hughes's methods."""

# One frame of 2¹⁴ samples at 44.1 kHz, all pairs of microphones, and someone always speaking.
HEARING = {"shared_clock": True, "frame": 0.37, "average": 1, "vad": False}
UNGATED = {"gate": 1e6}
ONE_TALKER = HEARING | UNGATED | {"min_power": -1}
# Every peak reaches the filter (§7.4.1), and the rows are what it extracts.
SEVERAL_TALKERS = HEARING | {
    "notch": 0,
    "min_contrast": -1,
    "min_share": 0,
    "sigma_a": 0.01,
    "hold": 0,
}
