"""What a charge on the centre of a generated city can gain: on entry, or by distance."""

import tollkit as tk

city = tk.instances.city(junctions=225, zones=40, congestion=0.45)
square = {"type": "Polygon", "coordinates": [[[-2, -2], [2, -2], [2, 2], [-2, 2], [-2, -2]]]}

for charge in ("entry", "distance"):
    cordon = tk.Cordon(polygon=square, charge=charge)
    result = tk.solve(tk.TollProblem(city, cordons=cordon, max_toll=15), starts=4)
    print(f"{charge}: {result.design.value[0]:.2f} minutes, {result.gain_share:.1%} of the gain")
tk.plot(result).savefig("cordon.png")
