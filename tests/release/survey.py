"""The public interface and its numbers, as plain data.

Each folder here is named for a released commit, and holds what that commit gave and no other folder
has. To record one, run `python -m tests.release.survey COMMIT` with that commit's `jaxne` first on
the path.
"""

import contextlib
import dataclasses
import enum
import inspect
import io
import json
import shutil
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import typer

import jaxne
from jaxne import examples
from jaxne.cli import main
from jaxne.cli.app import build

HERE = Path(__file__).parent
FILE = str(examples.fritillaria_file())
DEER, HERB, FRAGMENTS, LINKS, GENOTYPES = (
    str(Path(FILE).with_name(f"{name}.csv"))
    for name in ("deer", "herb", "fragments", "links", "herb_genotypes")
)


def _parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _members(cls):
    """What a user can reach on a class, leaving out what it has from Python itself."""
    if issubclass(cls, enum.Enum):
        return {member.name: member.value for member in cls} | {"label": None, "message": None}
    own = [base for base in cls.__mro__ if base.__module__.startswith("jaxne")]
    names = {x for base in own for x in [*vars(base), *inspect.get_annotations(base)]}
    return {
        name: _parameters(x) if inspect.isroutine(x := getattr(cls, name, None)) else None
        for name in sorted(names)
        if not name.startswith("_") or name == "__init__" and not dataclasses.is_dataclass(cls)
    }


def names():
    """Every exported name: a function's parameters, or a class's members."""
    found = {}
    for module in (jaxne, jaxne.plot, jaxne.io, examples):
        for name in module.__all__:
            x = getattr(module, name)
            about = _members(x) if inspect.isclass(x) else _parameters(x) if callable(x) else None
            found[f"{module.__name__}.{name}"] = about
    return found | {"jaxne.Range()": _parameters(jaxne.Range)}


def flags():
    """Each command's flags."""
    commands = typer.main.get_command(build()).commands
    return {name: [x for p in c.params for x in p.opts] for name, c in commands.items()}


def plain(value):
    """Arrays as lists, and a result as its fields and the columns of its table."""
    if isinstance(value, pd.DataFrame):
        return {
            name: [None if pd.isna(x) else x for x in column.tolist()]
            for name, column in value.items()
        }
    if isinstance(value, jaxne.LifeHistory | jaxne.Metapopulation):
        return {name: plain(x) for name, x in vars(value).items()}
    if isinstance(value, jaxne.CollectionResult):
        return plain(value.to_frame())
    if isinstance(value, dict | jaxne.Breeding):
        return {name: plain(x) for name, x in getattr(value, "__dict__", value).items()}
    if dataclasses.is_dataclass(value):
        fields = {name: plain(x) for name, x in vars(value).items()}
        tables = {"columns": "to_frame", "sites table": "site_frame", "links": "link_frame"}
        frames = {name: getattr(value, x)() for name, x in tables.items() if hasattr(value, x)}
        return fields | {name: dict.fromkeys(x.columns) for name, x in frames.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(x) for x in value]
    return None if value != value else value


def _eight_stages():
    t, f = np.diag(np.linspace(0.2, 0.6, 8)) + np.diag(np.full(7, 0.35), -1), np.zeros((8, 8))
    f[0, 3:], f[1, 7] = 1.5, 0.2
    return jaxne.LifeHistory(t, f, 5000)


def _plan(life):
    bounds = (life.replace(survival=x * life.survival) for x in (0.9, 1.1))
    return jaxne.optimize(life, *bounds, budget=0.05)


def _bred(census=300):
    breeding = jaxne.Breeding(0.3, [0.2, 0.4, 0.6], 3, 2, [0, 1, 2])
    return miz(census).replace(breeding=breeding)


def _years():
    return _bred().replace(fecundity=np.array([0.3, 1, 2])[:, None, None] * miz().fecundity)


def _ages(count=12):
    births = np.r_[0, np.full(count - 1, 0.6)]
    return jaxne.LifeHistory.from_life_table(
        np.full(count, 0.8), births, 400, male_poisson_factor=3, sex_ratio=0.4
    )


def _kernel(bins=24):
    """Growth and births that reach nearly every size."""
    size = np.linspace(0, 1, bins)
    growth = np.exp(-(((size[:, None] - 0.2 - 0.7 * size) / 0.2) ** 2))
    f = np.outer(np.exp(-8 * size), size) * 6 / bins
    breeding = jaxne.Breeding(clonal_fraction=0.2)
    return jaxne.LifeHistory(0.8 * growth / growth.sum(0), f, 500, breeding=breeding)


def _mixed():
    return jaxne.Collection.of([_bred(), examples.tsuzuki_two_stage(), _eight_stages()])


def _numbers_drawn(life, steps=6, replicates=5, **options):
    """What a key draws of the numbers. Commit 2b7bf9d overstated the loss that goes with them."""
    result = jaxne.forecast(
        life, steps, key=key(7), replicates=replicates, trajectories=True, **options
    )
    names = "census", "census_error", "census_quantiles", "extinct", "extinct_error", "status"
    return {name: getattr(result, name) for name in names} | {
        "sizes": [
            x[..., -1, :]
            for x in (result.sizes if isinstance(life, jaxne.Collection) else [result.sizes])
        ],
        "runs": np.asarray(result.census_trajectories)[..., :5, :],
        "columns": dict.fromkeys(result.to_frame().columns),
    }


def _slopes(function, life):
    slopes = jax.jit(jax.grad(function))(life)
    return [slopes.survival, slopes.fecundity, slopes.census, slopes.breeding]


def _sites(**changes):
    lives = miz([300, 80, 40]).replace(breeding=jaxne.Breeding(selfing=0.2), **changes)
    return jaxne.Metapopulation(lives, {("a", "b"): 0.02, ("b", "c"): 0.05}, 0.01, sites=[*"abc"])


def _risks(**changes):
    """Every risk, with Poisson births and no purging."""
    return {
        "key": key(8),
        "replicates": 6,
        "variation": jaxne.Variation(0.2, [0.5, 0.3, 0.1], 0.3),
        "catastrophes": [jaxne.Catastrophe(0.3, 0.8, 0.5), jaxne.Catastrophe(0.2, [1, 0.5, 1])],
        "sample_sizes": [200, 50, 40],
        "lethal_equivalents": 6.29,
        "recessive_lethals": 0,
    } | changes


def _markers():
    result = jaxne.compare_markers(jaxne.read(HERB, 300)["meadow"], jaxne.read_genotypes(GENOTYPES))
    names = "observed", "expected", "ratio", "ratio_error", "implied_census", "status"
    tables = result.to_frame(), result.sample_frame(), result.pair_frame()
    return [*(getattr(result, name) for name in names), *tables]


def _report():
    """Its sentences may change, so this holds what a program can rely on."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.html")
        page = jaxne.report(miz(), path, steps=4, expected=True, interval=1, target_ne=50)
        saved = path.read_text("utf-8") == page.html
    ne = f"{float(jaxne.analyze(miz()).ne_interval):.0f}"
    return [saved, ne in page.html, bool(repr(page)), "iframe" in page._repr_html_()]


key, miz = jax.random.key, examples.fritillaria_miz
CALLS = {
    "examples": lambda: [
        *map(plain, (examples.tsuzuki_two_stage(), examples.tsuzuki_three_stage())),
        *map(plain, (miz(), examples.fritillaria_nan())),
        *examples.fritillaria_fractions().values(),
    ],
    "analyze": lambda: jaxne.analyze(miz([5, 100, 1e6])),
    "analyze with options": lambda: jaxne.analyze(miz(None), "all", "truncated"),
    "analyze eight stages": lambda: jaxne.analyze(_eight_stages()),
    "analyze a collection": lambda: jaxne.analyze(jaxne.read(FILE, 1000)),
    "describe": lambda: jaxne.describe(miz()),
    "project": lambda: jaxne.project(miz(), 3, frequencies=[0.1, 0.5, 0.8]),
    "minimum_census": lambda: jaxne.minimum_census(miz(), [50, 500]),
    "m_matrix": lambda: jaxne.m_matrix(miz().survival, miz().fecundity, [900, 60, 40]),
    "sensitivity": lambda: jaxne.sensitivity(miz(), "eta", "sizes"),
    "elasticity": lambda: jaxne.elasticity(miz()),
    "resample": lambda: jaxne.resample(key(1), miz(), [200, 50, 40], 2),
    "intervals": lambda: jaxne.intervals(key(1), miz(), [200, 50, 40], 100),
    "optimize": lambda: _plan(miz()),
    "simulate": lambda: jaxne.simulate(key(2), miz([1000, 1e6]), 4, 3, trajectories=True),
    "random_life_histories": lambda: jaxne.random_life_histories(key(3), 3, 2),
    "variance_ne": lambda: jaxne.variance_ne(miz(), [93, 4, 3], 0.5, 2, 3, 0.1),
    "variance_sensitivity": lambda: jaxne.variance_sensitivity(miz(), clonal_fraction=0.5),
    "variance_elasticity": lambda: jaxne.variance_elasticity(miz(), "ne"),
    "variance_curve": lambda: jaxne.variance_curve(miz(), "sexual_variance", [1, 4]),
    "analyze individuals": lambda: jaxne.analyze(_bred([50, 1e4]).replace(counted="adults")),
    "analyze a life table": lambda: jaxne.analyze(jaxne.read(DEER, 400)),
    "from_life_table": lambda: _ages(2),
    "with_breeding": lambda: jaxne.analyze(
        jaxne.read(HERB, 900, counted=["rosette", "flowering"]).with_breeding(
            selfing=[[0, 0, 0.2], [0, 0, 0.7]], siring="flowering"
        )
    ),
    "elasticity of individuals": lambda: jaxne.elasticity(_bred(), "fis"),
    "project individuals": lambda: jaxne.project(_bred(), 3),
    "forecast": lambda: jaxne.forecast(_bred([40, 300]), 4, None, 200, {"flowering": [1, 0, 2, 0]}),
    "forecast years": lambda: jaxne.forecast(
        _years().replace(counted=["flowering"]), 4, [90, 20, 9], 12, [0, 1, 0], "in_order"
    ),
    "forecast ages": lambda: jaxne.forecast(_ages(), 5, target=0.999),
    "forecast a collection": lambda: jaxne.forecast(
        jaxne.read(FILE, 500), 4, "observed", [450, 900]
    ),
    "at_constant_size": lambda: jaxne.at_constant_size(_bred(), 4),
    "forecast_elasticity": lambda: jaxne.forecast_elasticity(_years(), 9, None, 350, 1, "in_order"),
    "requirement of census": lambda: jaxne.requirement(_bred(None), "census", 0.99, 9),
    "requirement of ceiling": lambda: jaxne.requirement(_years()[2], "ceiling", 0.99, 9),
    "requirement of immigrants": lambda: jaxne.requirement(
        jaxne.read(HERB, 300), "immigrants", 0.99, 9, years="in_order"
    ),
    "grad of forecast": lambda: _slopes(lambda x: jaxne.forecast(x, 4).kept, _bred()),
    "vmap of forecast": lambda: jax.vmap(lambda x: jaxne.forecast(_bred(), 4, ceiling=x).kept)(
        np.array([250.0, 400])
    ),
    "drawn": lambda: _numbers_drawn(_bred([6, 300, 4e6]), replicates=300, immigrants=[0, 0.5, 0]),
    "drawn years": lambda: _numbers_drawn(_years(), ceiling=320, years="drawn", index=3),
    "drawn ages": lambda: _numbers_drawn(_ages(), ceiling=390),
    "drawn kernel": lambda: _numbers_drawn(_kernel()),
    "drawn collection": lambda: _numbers_drawn(_mixed()),
    "risks": lambda: jaxne.forecast(
        miz(60), 6, None, 70, {"flowering": 1.5}, cut="all", release_every=2, **_risks()
    ),
    "risks in weighted years": lambda: jaxne.forecast(
        _years().replace(breeding=None), 6, years="drawn", **_risks(sample_sizes="years")
    ),
    "risks by age": lambda: jaxne.forecast(
        _ages().replace(breeding=_ages().breeding.replace(sexual_variance=1)),
        6,
        ceiling=390,
        **_risks(variation="animals", catastrophes=(), sample_sizes=None),
    ),
    "depression": lambda: jaxne.forecast(
        _bred([40, 300]),
        9,
        ceiling=200,
        immigrants={"flowering": 2},
        lethal_equivalents=[3, 9],
        recessive_lethals=0,
        cut="all",
        release_every=3,
        release_from=2,
        release_until=6,
    ),
    "purging": lambda: jaxne.forecast(_bred(40), 9, lethal_equivalents=6.29),
    "analyze sites": lambda: jaxne.analyze(_sites()),
    "sensitivity of sites": lambda: jaxne.sensitivity(_sites()),
    "forecast sites": lambda: jaxne.forecast(
        _sites(counted="adults", fecundity=miz().fecundity * np.array([0, 1, 1])),
        5,
        ceiling={"a": 290},
        immigrants={"c": {"flowering": 1}},
    ),
    "risks at sites": lambda: jaxne.forecast(
        _sites(), 5, ceiling=[300, 80, 40], independent_sites=True, **_risks()
    ),
    "forecast_elasticity of sites": lambda: jaxne.forecast_elasticity(
        _sites(), 5, ceiling=[300, 80, 40], of="site_diversity"
    ),
    "requirement of dispersal": lambda: jaxne.requirement(_sites(), "dispersal", 0.985, 5),
    "requirement of a chance": lambda: jaxne.requirement(
        miz(60), "immigrants", 0.99, 6, chance=0.8, ceiling=70, cut="all", **_risks()
    ),
    "markers": _markers,
    "report": _report,
}
#: Each command's file, and its flags.
COMMANDS = {
    "analyze": (FILE, "--interval 2 --sample-sizes 100 --draws 100"),
    "sensitivity": (FILE, ""),
    "variance": (FILE, "--sexual-variance 2"),
    "simulate": (FILE, "--steps 4 --replicates 3 --seed 5"),
    "optimize": (FILE, "--budget 0.05"),
    "sweep": (FILE, "--where population=Miz --vary t11=0.6:1.1 --samples 4 --seed 6"),
    "analyze individuals": (
        HERB,
        "--selfing 0,0,0.5 --siring flowering --count adults --target 500",
    ),
    "forecast expected": (
        FILE,
        "--expected --steps 9 --interval 2 --keep 0.999 --ceiling 1,100 --immigrants flowering=0.1 "
        "--needs all",
    ),
    "forecast drawn": (HERB, "--steps 6 --replicates 5 --seed 2 --years drawn --sizes 80,10,5"),
    "sweep of forecasts": (
        HERB,
        "--where population=meadow --vary selfing=0,0.5 --compute forecast --steps 4 --ceiling 990 "
        "--immigrants rosette=2",
    ),
    "convert": (DEER, "--selfing 0.1"),
    "analyze sites": (FRAGMENTS, f"--links {LINKS}"),
    "sensitivity of sites": (FRAGMENTS, f"--links {LINKS}"),
    "forecast sites": (
        FRAGMENTS,
        f"--links {LINKS} --expected --steps 5 --interval 1 --ceiling dune=900 --needs dispersal",
    ),
    "forecast risks": (
        HERB,
        "--steps 6 --replicates 5 --variation plants --catastrophe 0.2:0.7:0.5 --sample-sizes file "
        "--lethal-equivalents 6 --recessive-lethals 0 --ceiling 1100",
    ),
    "markers": (HERB, f"--where population=meadow --genotypes {GENOTYPES}"),
}
#: The columns of a drawn forecast that commit 2b7bf9d had wrong. Only their names are held.
CORRECTED = ("final_diversity", "final_inbreeding", "kept", "chance", "first_step_below", "ne")
CORRECTED += tuple(f"final_diversity_{x}" for x in ("error", "low", "high"))
#: The fields that depend on how lethal alleles are purged, which commit 5e1a613 had wrong.
PURGED = ("census", "sizes", "diversity", "inbreeding", "share_lost", "generations")


def _command(name, file, flags, path):
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
        main([name.split()[0], file, "--census", "1000", *flags.split(), "-o", str(path)])


def output(name, folder):
    """The table that a command writes."""
    _command(name, *COMMANDS[name], folder / f"{name}.csv")
    table = plain(pd.read_csv(folder / f"{name}.csv"))
    return table | (dict.fromkeys(CORRECTED) if "drawn" in name else {})


def _sweep(life, compute="analyze", **options):
    vary = {"t11": (0.6, 1.1), "census": (10, 1000)}
    options |= {"samples": 12, "key": key(4), "part": 4, "progress": False}
    return lambda folder: jaxne.sweep(life(), vary, compute, output=folder, **options)


#: Each of these begins or resumes a sweep in a folder.
SWEEPS = {
    "sweep": _sweep(miz),
    "expected_sweep": _sweep(_bred, "forecast", steps=4, ceiling=500, immigrants={"flowering": 1}),
    "drawn_sweep": _sweep(_bred, "forecast", steps=4, replicates=5),
    "sites_sweep": lambda folder: jaxne.sweep(
        _sites(),
        {"dispersal": [0.01, 0.1], "catastrophes.0.chance": [0, 0.5], "ceiling": [90, 200]},
        "forecast",
        output=folder,
        part=4,
        progress=False,
        steps=4,
        **_risks(sample_sizes=None),
    ),
    "command_sweep": lambda folder: _command(
        "sweep",
        FILE,
        "--where population=Miz --vary t11=0.6:0.9:12 --compute forecast --steps 4 --part 4",
        folder,
    ),
}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    release = HERE / sys.argv[1]
    shutil.rmtree(release, ignore_errors=True)
    release.mkdir()
    others = [json.loads(x.read_text()) for x in HERE.glob("*/recorded.json")]
    calls, commands = (
        [name for name in items if not any(name in x[section] for x in others)]
        for section, items in (("calls", CALLS), ("commands", COMMANDS))
    )
    with tempfile.TemporaryDirectory() as scratch:
        record = {
            "names": names(),
            "flags": flags(),
            "calls": {name: plain(CALLS[name]()) for name in calls},
            "commands": {name: output(name, Path(scratch)) for name in commands},
        }
    sections = (
        f"{json.dumps(section)}: {{\n"
        + ",\n".join(f" {json.dumps(name)}: {json.dumps(x)}" for name, x in items.items())
        + "\n}"
        for section, items in record.items()
    )
    (release / "recorded.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
    for name, sweep in SWEEPS.items():
        if not any(HERE.glob(f"*/{name}")):
            sweep(release / name)
