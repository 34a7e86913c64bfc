"""A plain case as the package's own objects. A link's id is its position, from 0."""

import tollkit as tk


def instance_of(town):
    attributes = [_attributes(link) for link in town.links]
    unused = {"b": 0.0, "power": 1.0, "alpha": 2.0}
    names = sorted({name for own in attributes for name in own})
    network = tk.Network(
        *zip(*(link[:4] for link in town.links), strict=True),
        link_ids=range(len(town.links)),
        delay=[link.delay for link in town.links],
        attributes={k: [own.get(k, unused.get(k, 0.0)) for own in attributes] for k in names},
        no_through=town.no_through,
    )
    classes = [_user_class(town, k) for k in range(len(town.classes))]
    return tk.Instance(network, classes, distance_weight=town.distance_weight)


def problem_of(instance, pricing):
    """Variables keep their order, since a case lists its groups last."""
    groups = {f"group{k}": own for k, own in enumerate(pricing.members) if len(own) > 1}
    return tk.TollProblem(
        instance,
        [own[0] for own in pricing.members if len(own) == 1] or None,
        groups=groups or None,
        min_toll=pricing.lower,
        max_toll=pricing.upper,
        per_length=pricing.per_length,
        step=pricing.spacing if pricing.stepped else None,
        booths=pricing.booths,
        objective=pricing.objective,
        limits=[f"{k.quantity}{k.sense}{k.bound!r}" for k in pricing.limits],
    )


def pair_column(result, town, name):
    """A column of a result's table `od`, in the order of the town's pairs."""
    table = result.tables["od"]
    keys = zip(*(table[k].tolist() for k in ("origin", "destination", "class")), strict=True)
    found = dict(zip(keys, table[name].tolist(), strict=True))
    return [found[pair.origin, pair.destination, f"class{pair.users}"] for pair in town.pairs]


def _attributes(link):
    names = {"bpr": ("b", "power"), "conical": ("alpha",), "polynomial": ("c1", "c2", "c3")}
    return {"length": link.length, **dict(zip(names[link.delay], link.shape, strict=True))}


def _user_class(town, k):
    users, pairs = town.classes[k], [pair for pair in town.pairs if pair.users == k]
    origins, destinations, trips, sensitivity, _ = zip(*pairs, strict=True)
    demand = tk.Demand(origins, destinations, trips)
    if users.function != "fixed":
        demand = demand.elastic(users.function, sensitivity)
    return tk.UserClass(f"class{k}", demand, users.value_of_time, users.pce, users.barred)
