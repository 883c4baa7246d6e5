"""What a channel is described with: spectra and plots."""
