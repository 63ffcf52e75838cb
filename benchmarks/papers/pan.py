"""Pan and Chen (2021), §5: Tables 2 to 7, with other images in place of theirs."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from common import DEFAULT, Outcome, Run, row, solve, table, variable
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr
from skimage import data as photographs
from skimage.transform import resize
from trials import Score, mean, panels, save, scores, solution

import gsmodel as gs
from gsmodel.datasets import Instance, astronaut, group_sparse, hubble, wavelet
from gsmodel.linear import Segments
from gsmodel.penalties.inner_norm import project_ball

NAMES = ("Capped ℓ1", "Capped MCP", "Capped ℓ½", "Capped fraction")
ORACLE = "True support"
TRIALS = 5
NOISES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
#: For each number of rows: the true groups, and those that SPGL1 and capped ℓ1 found.
TABLE_2 = {
    720: (38, 561, 554),
    900: (48, 717, 699),
    1080: (57, 849, 837),
    1260: (67, 1045, 964),
    1440: (76, 1117, 1099),
    1620: (86, 1263, 1255),
    1800: (96, 1448, 1389),
}
#: PSNR of capped ℓ1, and of the other three alike, at ν = 0.002, 0.004, …, 0.02.
TABLE_7 = (
    (38.5, 38.5, 35.8, 35.6, 36.6, 33.3, 34.7, 34.3, 33.5, 31.8),
    (39.6, 39.6, 39.6, 38.8, 38.5, 38.8, 38.9, 39.2, 38.6, 37.4),
)


def _sampled(groups: np.ndarray, kept: int, noise: float, seed: int, fade: bool = True) -> Instance:
    """The `kept` largest rows of `groups`, from a quarter as many Gaussian samples as entries.

    With `fade`, each loses the norm of the next largest, so that they range from dark to bright.
    """
    norms = np.linalg.norm(groups, axis=1)
    order = np.argsort(-norms, kind="stable")
    support, x = np.sort(order[:kept]), np.zeros_like(groups)
    x[support] = groups[support] * (1 - fade * norms[order[kept]] / norms[support, None])
    x /= x.max()
    rng, rows = np.random.default_rng(seed), x.size // 4
    A, errors = rng.normal(0, rows**-0.5, (rows, x.size)), noise * rng.standard_normal(rows)
    b = A @ x.ravel() + errors
    return Instance(A, b, x.ravel(), x.shape[1], support, float(np.linalg.norm(errors)))


def retina(noise: float = 1e-3, seed: int = 0, fade: bool = True) -> Instance:
    """Image 2's proportions at half its side: 341 of 48 × 48 colour pixels."""
    image = resize(photographs.retina(), (48, 48), anti_aliasing=True)
    return _sampled(image.reshape(-1, 3), 341, noise, seed, fade)


def coins(noise: float = 1e-3, seed: int = 0) -> Instance:
    """Image 4's grouping at half its side: 160 of the 2 × 2 blocks of a 64 × 64 grey image."""
    image = resize(photographs.coins(), (64, 64), anti_aliasing=True)
    return _sampled(image.reshape(32, 2, 32, 2).swapaxes(1, 2).reshape(-1, 4), 160, noise, seed)


def penalties(nu_l1: float, nu: float, alpha: float) -> list[Callable]:
    return [
        partial(gs.capped_l1, nu=nu_l1),
        partial(gs.capped_mcp, nu=nu, alpha=alpha),
        partial(gs.capped_lp, nu=nu, q=0.5),
        partial(gs.capped_fraction, nu=nu, alpha=alpha),
    ]


def group_spgl1(data: Instance) -> Outcome:
    """The constrained group lasso, by SPGL1 with group norms."""
    try:
        from spgl1 import spgl1
    except ImportError:
        raise SystemExit('This experiment needs SPGL1: pip install "gsmodel[bench]".') from None
    A, b, size = data.A, data.b, data.x.size
    if np.iscomplexobj(b):  # the image is real, so each sample is two real equations
        b = b.view(float)
        A = LinearOperator(
            (len(b), size),
            lambda x: data.A.matvec(x).view(float),
            lambda y: data.A.rmatvec(np.ascontiguousarray(y).view(complex)).real.copy(),
            dtype=float,
        )
    groups = Segments.uniform(size // data.groups, data.groups)

    def project(x: np.ndarray, _: object, tau: float) -> np.ndarray:
        norms = groups.norms(x)
        shrunk = project_ball(norms, tau, Segments.uniform(1, len(norms)), 1)
        return x * groups.spread(shrunk / np.where(norms > 0, norms, 1))

    started = time.process_time()
    x, _, _, info = spgl1(
        A,
        b,
        sigma=data.noise_norm,
        iter_lim=500,
        project=project,
        primal_norm=lambda x, _: groups.norms(x).sum(),
        dual_norm=lambda x, _: groups.norms(x).max(),
    )
    seconds, error = time.process_time() - started, np.linalg.norm(x - data.x)
    found = np.count_nonzero(groups.norms(x))
    return Outcome(x, error / np.linalg.norm(data.x), found, seconds, info["niters"] < 500)


def recover(data: Instance, penalty: Callable, solver: str | None = None, **options) -> Outcome:
    x, A = variable(data), data.A if isinstance(data.A, np.ndarray) else gs.operator(data.A)
    problem = gs.Problem(gs.Minimize(penalty(x)), [gs.norm(A @ x - data.b) <= data.noise_norm])
    return solve(problem, x, data, solver, **options)


named = partial(recover, solver="SMOOTHING_PENALTY", max_iter=60, inner_max_iter=50)


def oracle(data: Instance) -> Outcome:
    """Least squares on the true support, over real images."""
    on, A = np.isin(np.arange(data.x.size) // data.groups, data.support), aslinearoperator(data.A)
    if isinstance(data.A, np.ndarray):
        x = np.zeros(len(on))
        x[on] = np.linalg.lstsq(data.A[:, on], data.b)[0]
    else:
        real = LinearOperator(
            (2 * len(data.b), len(on)),
            lambda v: A.matvec(v * on).view(float),
            lambda y: on * A.rmatvec(np.ascontiguousarray(y).view(complex)).real,
            dtype=float,
        )
        x = lsqr(real, data.b.view(float), atol=1e-12, btol=1e-12)[0]
    error = np.linalg.norm(x - data.x) / np.linalg.norm(data.x)
    return Outcome(x, error, len(data.support), 0.0, True)


def methods(models: list[Callable]) -> dict[str, Callable]:
    capped = {n: partial(named, penalty=model) for n, model in zip(NAMES, models, strict=False)}
    return {"SPGL1": group_spgl1, **capped, DEFAULT: partial(recover, penalty=models[0])}


@dataclass(frozen=True)
class Image:
    title: str
    make: Callable[..., Instance]
    models: list[Callable]
    picture: Callable[[np.ndarray], np.ndarray]
    #: The published PSNR of SPGL1 and of capped ℓ1, at each of NOISES.
    published: tuple[tuple[float, ...], tuple[float, ...]]


IMAGES = (
    Image(
        "Table 3: Hubble",
        hubble,
        penalties(0.02, 0.01, 4),
        lambda x: x.reshape(48, 48, 3),
        ((19.2, 23.9, 23.9, 23.7, 23.4, 24.0), (19.6, 48.3, 64.3, 88.3, 103.7, 105.3)),
    ),
    Image(
        "Table 4: retina",
        retina,
        penalties(0.001, 0.03, 10),
        lambda x: x.reshape(48, 48, 3),
        ((21.4, 24.0, 24.4, 24.4, 24.4, 24.4), (21.8, 35.2, 52.1, 71.6, 90.6, 101.6)),
    ),
    Image(
        "Table 5: astronaut",
        astronaut,
        penalties(0.001, 0.01, 10),
        lambda x: (wavelet((64, 64, 3)).H @ x).reshape(64, 64, 3),
        ((18.0, 24.0, 24.9, 24.9, 24.8, 24.8), (18.1, 39.0, 57.7, 78.1, 103.1, 106.6)),
    ),
    Image(
        "Table 6: coins",
        coins,
        penalties(0.001, 0.001, 10),
        lambda x: x.reshape(32, 32, 2, 2).swapaxes(1, 2).reshape(64, 64),
        ((23.5, 25.4, 25.5, 25.6, 25.5, 25.5), (23.8, 29.4, 39.7, 41.1, 40.4, 41.8)),
    ),
)


def cell(found: list[Score], field: str) -> str:
    """The mean score, its deviation and the mean time. † marks each run that met a limit."""
    if not found:
        return "–"
    values, seconds = [getattr(score, field) for score in found], mean(found, "seconds")
    marks = "†" * sum(not score.converged for score in found)
    text = f"{round(np.mean(values), 1):g} ± {np.std(values, ddof=len(values) > 1):.1f}{marks}"
    return text + (f" ({seconds:.1f} s)" if seconds else "")


def random_data(run: Run) -> None:
    every = methods(penalties(0.02, 0.02, 20))
    headings = "Size", "True", "Published: SPGL1, capped ℓ1", *every, "Only true groups"
    table("Table 2: nonzero groups found (time).", *headings)
    for m, (active, *published) in TABLE_2.items():
        n = 8 * (m * 16 // 15)
        make = partial(group_sparse, m, n, 8, active, normalize="columns")
        chosen = every if m in (720, 1800) else {name: every[name] for name in (NAMES[0], DEFAULT)}
        found = scores(run, make, chosen, TRIALS)
        exact = all(score.exact for name in found.keys() - {"SPGL1"} for score in found[name])
        cells = [cell(found.get(name, []), "groups") for name in every]
        row(f"{m}×{n}", active, "{}, {}".format(*published), *cells, "yes" if exact else "no")


def images(run: Run) -> None:
    figure, axes = panels(1, 4, height=2.9, sharey=True)
    lines = {
        "SPGL1": {"color": "C0", "marker": "o"},
        NAMES[0]: {"color": "C1", "marker": "s"},
        DEFAULT: {"color": "black", "linestyle": "--"},
    }
    for image, panel in zip(IMAGES, axes, strict=True):
        every, found = methods(image.models) | {ORACLE: oracle}, []
        table(f"{image.title}: PSNR in dB (time).", "Noise", *every)
        for noise in NOISES:
            # At less noise the other three penalties differ little from capped ℓ1, and cost more.
            chosen = {n: every[n] for n in every if noise >= 1e-3 or n not in NAMES[1:]}
            found.append(scores(run, partial(image.make, noise=noise), chosen, TRIALS))
            row(f"{noise:g}", *(cell(found[-1].get(name, []), "psnr") for name in every))
        for name, style in lines.items():
            values = [mean(at[name], "psnr") for at in found]
            panel.semilogx(NOISES, values, markersize=3.5, label=name, **style)
        for colour, values in enumerate(image.published):
            panel.semilogx(NOISES, values, ":", color=f"C{colour}")
        panel.set(xlabel="Noise", xlim=(0.2, 5e-7), xticks=NOISES[::2])
        panel.set_title(image.title, fontsize=10)
    axes[0].set(ylabel="PSNR, dB")
    panel.plot([], [], ":", color="grey", label="Published, on other images")
    handles = panel.get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=4, fontsize=8, frameon=False)
    save(figure, "pan_noise")


def pictures(run: Run) -> None:
    figure, axes = panels(3, 4, height=1.45)
    for image, column in zip(IMAGES, axes.T, strict=True):
        truth, every = image.make(seed=run.seeds(1)[0]).x, methods(image.models)
        shown = {name: solution(run, image.make, every[name]) for name in ("SPGL1", NAMES[0])}
        for (name, x), panel in zip({"": truth, **shown}.items(), column, strict=True):
            picture = np.clip(image.picture(x), 0, 1)
            panel.imshow(picture, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
            panel.set_title(name or image.title, fontsize=9)
            panel.set_axis_off()
    save(figure, "pan_pictures")


def caps(run: Run) -> None:
    nus = (0.002, 0.006, 0.01, 0.02)
    table("Table 7: PSNR in dB (time) against ν.", "ν", "Published: ℓ1, others", *NAMES)
    for nu in nus:
        every = methods(penalties(nu, nu, 10))
        found = scores(run, coins, {name: every[name] for name in NAMES}, TRIALS)
        published = ", ".join(str(values[round(nu / 0.002) - 1]) for values in TABLE_7)
        row(nu, published, *(cell(at, "psnr") for at in found.values()))


def flat_image(run: Run) -> None:
    """The retina's kept pixels as they are, all of about one brightness."""
    flat = partial(retina, noise=0.01, fade=False)
    found = scores(run, flat, methods(IMAGES[1].models[:1]), TRIALS)
    table("The retina without fading, at noise 0.01: PSNR in dB (time).", *found)
    row(*(cell(at, "psnr") for at in found.values()))


EXPERIMENTS = random_data, images, pictures, caps, flat_image


def main(run: Run) -> None:
    for experiment in EXPERIMENTS:
        experiment(run)
