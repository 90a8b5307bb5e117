"""The experiment of Tsuzuki et al. (2022). Run it with `python -m experiments.tsuzuki2022`."""
