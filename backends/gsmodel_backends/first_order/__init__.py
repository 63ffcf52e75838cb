"""One restarted first-order method for models of differences, transforms, operators or spectra."""
