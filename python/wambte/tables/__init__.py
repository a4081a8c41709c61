"""Cross sections, spectra and responses, sampled for the core."""
