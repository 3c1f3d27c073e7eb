import numpy as np
from scipy.signal import istft


def babble(seconds, seed=0):
    """Bursts of noise that come and go in each band, as speech does, at 8 kHz."""
    rng = np.random.default_rng(seed)
    bursts = np.kron(rng.random((33, seconds * 8)) < 0.15, np.ones((4, 8)))[:129]
    sound = istft(bursts * rng.normal(size=(*bursts.shape, 2)).view(complex)[..., 0])[1]
    return 0.05 * sound / sound.std()
