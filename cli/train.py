"""`cfenv train`: train an agent, and show its last validation."""

import json as json_format
from pathlib import Path
from typing import Any

from . import options
from .options import flag
from .output import note, number, print_json, print_table


def _recipe_changes(pairs: list[str]) -> dict[str, Any]:
    """Parse every --set NAME=VALUE."""
    changes = {}
    for pair in pairs:
        name, _, text = pair.partition("=")
        try:
            changes[name.strip().replace("-", "_")] = json_format.loads(text.lower())
        except ValueError:
            raise ValueError(
                f"--set takes NAME=VALUE with a number, true or false, not {pair!r}"
            ) from None
    return changes


@options.with_flags(
    flag("env", str, "ID", "The environment, such as CellFree-v0 or CellFreeTimelinePrices-v0."),
    flag(
        "algorithm",
        str,
        "NAME",
        "maskable-ppo, ppo, dqn, sac, imitation, policy-iteration or outage-regression. "
        "By default, the one that suits the environment.",
        alias="--algo",
    ),
    flag(
        "policy", str, "set|mlp", "set fits networks of any size; mlp is Stable-Baselines3's own."
    ),
    flag("steps", int, "N", "The total number of steps. By default, the algorithm's own.", min=1),
    flag(
        "init",
        str,
        "RUN",
        "Start from a run, a file of weights, or the shipped 'agent', 'timeline' or 'sleep'.",
    ),
    flag("set", list[str], "NAME=VALUE", "Change a hyperparameter. May repeat."),
    flag("networks", list[Path], "FILE", "Train on your own networks. May repeat."),
    flag("timelines", list[Path], "FILE", "Train on your own timelines. May repeat."),
    options.CONFIG,
    flag(
        "se",
        list[str],
        "SE[,SE...]",
        "The target spectral efficiency in bit/s/Hz, for all UEs or for each. 0 makes a UE idle.",
    ),
    flag(
        "se_range",
        tuple[float, float],
        "LOW HIGH",
        "Draw the targets from this range instead. By default the networks' own, or else 1 to 2.5.",
    ),
    *options.parameter_flags(),
    *options.CONFIG_KEYS,
    *options.SITE_TABLE,
    flag("validation", int, "N", "Validate on N problems. A timeline counts as ten.", 200, min=1),
    flag("device", str, "NAME", "The torch device: cpu, auto, or one such as cuda:0.", "cpu"),
    flag("threads", int, "N", "The number of threads for torch.", 1, min=1),
    options.SEED,
    options.OUT_FOLDER,
    options.OVERWRITE,
    options.JSON,
)
def train(out: Path | None, init: str | None, json: bool, **flags: Any) -> None:
    """Train an agent.

    It learns with Stable-Baselines3, by imitating the optimum, or by policy iteration.
    """
    flags["options"] = _recipe_changes(flags.pop("set") or [])
    flags["se"] = options.ue_targets(flags["se"])
    flags["config"] = options.take_config(flags["config"], flags)
    if not flags["timelines"]:
        flags["timelines"] = options.map_as_sites(flags["config"], flags["tracks"])
    from cfenv import agents
    from cfenv.agents.training.run import default_run_name, env_for, initial_agent

    env, algorithm = env_for(flags["env"], flags), flags["algorithm"]
    start = initial_agent(init, env, algorithm)
    out = out or Path("runs", default_run_name(env, algorithm, start, flags["seed"]))
    given = {name: value for name, value in flags.items() if value not in (None, [])}
    agent = agents.train(out, init=start, **given)
    record, last = agent.record, agent.record["validation"]
    if json:
        print_json({"out": out, **record})
    else:
        row = {
            "Algorithm": record["settings"]["algorithm"],
            "Environment": agent.env,
            "Steps": f"{record['steps']:,}",
            "Seconds": number(record["seconds"], ".0f"),
            "Feasible": number(last["feasible_share"], ".1%"),
            "Mean gap": number(last["mean_gap"], ".2%"),
        }
        print_table(list(row), [list(row.values())], left=(0, 1))
    note(f"The agent, its learning curve and its logs are in {out}")
