"""The README's figure: a panel for the paper's model, one for a sweep and one for the parrot."""

import warnings
from pathlib import Path

import jax
from matplotlib.figure import Figure

import jaxne

ROOT = Path(__file__).parents[1]


def main() -> None:
    """Write docs/figures/overview.png."""
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jaxne.ReadWarning)
    figure = Figure((12, 3.5), layout="constrained")
    model, sweep, parrot = figure.subplots(1, 3, gridspec_kw={"wspace": 0.08})

    simulated = jaxne.simulate(jax.random.key(0), jaxne.examples.tsuzuki_three_stage())
    jaxne.plot.simulated_diversity(simulated, model).set_title("The model against simulation")

    herb = jaxne.read(ROOT / "jaxne/data/herb.csv", census=2000)["meadow"]
    grid = {"t21": jaxne.Range(0.02, 0.6, 100), "t33": jaxne.Range(0.1, 0.75, 100)}
    jaxne.plot.sweep(jaxne.sweep(herb, grid), sweep, of="ne_interval")
    sweep.set(title="A sweep of two vital rates", xlabel="germination", ylabel="flowering again")

    plans = jaxne.read_scenarios(jaxne.examples.parrot_file())
    compared = jaxne.compare(plans, key=plans.key)
    jaxne.plot.scenarios(compared, parrot, show="extinct", interval=plans.interval)
    parrot.set_title("Three plans for a parrot")
    parrot.legend(loc="upper left", frameon=False)

    figure.savefig(ROOT / "docs/figures/overview.png", dpi=100)


if __name__ == "__main__":
    main()
