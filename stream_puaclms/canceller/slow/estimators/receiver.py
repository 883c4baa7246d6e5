"""The receiver's own image and DC, which turn against the echo when there is a carrier offset."""

import numpy as np

from ..view import View

_BLOCK = 64  # samples that share an estimate of the noise
_CHANCE = 2.0  # a correction is shrunk by this many times its variance, after James and Stein
_LARGEST_IMAGE = 0.5


def refit(view: View, desired: np.ndarray, estimate: np.ndarray, has_dc: bool) -> float:
    """Correct both by regression on the last samples. Returns their share of the error.

    With a slow offset the method has taken part of them for the transmitter's, and gives it back.
    """
    streams = view.streams
    back = streams.turn(view.position - desired.size, view.position).conj()
    columns = [estimate.conj() * back**2, estimate.conj(), back, np.ones(back.size)]
    x, error = np.array([estimate, *columns[: 4 if has_dc else 2]]), desired - estimate
    noise = np.mean(abs(error.reshape(-1, _BLOCK)) ** 2, axis=1)
    weighted = x.conj() / np.repeat(np.maximum(noise, np.median(noise)) + 1e-300, _BLOCK)
    if not np.isfinite(gram := weighted @ x.T).all() or not gram.diagonal().all():
        return 0.0
    scale = np.outer(*[gram.diagonal().real ** -0.5] * 2)
    covariance = np.linalg.inv(gram * scale + 1e-9 * np.eye(len(x))) * scale
    found, fix = covariance @ (weighted @ error), np.zeros(5, complex)
    for own in range(1, len(x), 2):  # each with the transmitter's term that it can pass for
        share = max(0.0, 1 - _CHANCE * covariance[own, own].real / (abs(found[own]) ** 2 or 1))
        fix[own] = share * found[own]
        fix[own + 1] = share * found[own + 1]
    image, dc = streams.receiver
    if not fix.any() or abs(image + fix[1]) > _LARGEST_IMAGE:
        return 0.0
    streams.set_receiver(image + fix[1], dc + fix[3])
    w = view.weights()
    dc = w.dc + fix[2] * np.conj(w.dc) + fix[4]
    view.adopt(w._replace(h=w.h + fix[2] * w.g.conj(), g=w.g + fix[2] * w.h.conj(), dc=dc))
    return float(np.mean(abs(fix[1 : len(x)] @ x[1:]) ** 2) / np.mean(abs(error) ** 2))
