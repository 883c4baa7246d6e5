"""The stages that handle every sample, at a nearly constant cost."""
