"""Time R's grpreg, where `Rscript` finds it."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

_SCRIPT = """
suppressMessages(library(grpreg))
a <- commandArgs(TRUE)
read <- function(name) readBin(path <- file.path(a[1], name), "double", file.size(path) / 8)
y <- read("y"); X <- matrix(read("X"), length(y)); group <- read("group"); folds <- read("folds")
options <- list(X, y, group, penalty = a[2], family = a[3], lambda = read("lambda"),
                eps = as.numeric(a[4]), max.iter = 1e6, group.multiplier = rep(1, max(group)))
fit <- if (length(folds)) function() do.call(cv.grpreg, c(options, list(fold = folds)))$fit else
  function() do.call(grpreg, options)
times <- c()
while (sum(times) < 1 && length(times) < 9) {
  started <- Sys.time(); found <- suppressWarnings(fit())
  times <- c(times, as.numeric(Sys.time() - started, units = "secs"))
}
writeBin(c(min(times), found$beta), file.path(a[1], "out"))
"""


@cache
def is_installed():
    command = ["Rscript", "-e", "library(grpreg)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def path(X, y, size, weights, penalty="grLasso", logistic=False, eps=1e-4, folds=()):
    """Seconds, and a row of the intercept and coefficients for each weight that it reaches.

    It minimises the mean loss, with weights of 1 on the groups. With `folds` it cross-validates.
    """
    arrays = {"X": X.T, "y": y, "lambda": weights, "folds": np.add(folds, 1)}
    arrays["group"] = np.arange(X.shape[1]) // size + 1
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            np.asarray(array, dtype=float).tofile(Path(folder, name))
        Path(folder, "run.R").write_text(_SCRIPT)
        family = "binomial" if logistic else "gaussian"
        command = ["Rscript", f"{folder}/run.R", folder, penalty, family, str(eps)]
        subprocess.run(command, check=True)
        found = np.fromfile(Path(folder, "out"))
    return found[0], found[1:].reshape(-1, X.shape[1] + 1)
