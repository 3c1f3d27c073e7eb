"""The largest input that is accepted. Anything larger is refused before it is loaded."""

MAX_ARRAYS = 128
MAX_MICS = 64  # in one array
MAX_ROOM_MICS = 1024
MAX_ROOM_SIDE = 60.0  # m; no ceiling is this few centimetres high
MIN_ROOM_SIDE = 0.5  # m
MAX_NAME_LENGTH = 64
MAX_ZONES, MAX_ZONE_CORNERS, MAX_CAMERAS = 256, 64, 16
MAX_PEOPLE = 100  # that a meeting may be said to have
MAX_CHANNELS = 512  # in one file or stream
MIN_RATE, MAX_RATE = 4_000, 384_000  # Hz
MAX_TEXT_BYTES = 1 << 20  # room, scene and geometry files
MAX_TABLE_BYTES = 256 << 20  # truth and track files
