"""This project's own agents. cfenv's are `cfenv.agents`, so the names do not clash."""

import cfenv


def loudest_first(obs, info):
    """Switch on APs, the strongest first, until every target is met."""
    aps, _, links, _, _ = cfenv.observation_tables(obs)
    if info["feasible"] or aps["active"].all():
        return len(info["action_mask"]) - 1
    return int((links["gain"].max(axis=0) - 9 * aps["active"]).argmax())
