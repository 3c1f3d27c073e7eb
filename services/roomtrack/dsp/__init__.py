"""What several methods hear with: spectra, GCC, onsets and voice activity."""
