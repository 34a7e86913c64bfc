"""What one toll on every road into the centre of a generated city can gain."""

import numpy as np

import tollkit as tk

city = tk.instances.city(junctions=225, zones=40, congestion=0.45)
network = city.network
assert network.xy is not None
inside = np.hypot(*network.xy.T) < 2.0
inbound = network.link_ids[~inside[network.tail] & inside[network.head]]

result = tk.solve(tk.TollProblem(city, groups={"cordon": inbound}, max_toll=15), starts=4)
print(f"{len(inbound)} links, toll {result.design.value[0]:.2f} minutes")
print(f"{result.gain_share:.1%} of what tolls on every link could gain")
tk.plot(result).savefig("cordon.png")
