"""One toll for all, three times as much for trucks, trucks alone, and a toll for each class."""

import tollkit as tk

nine = tk.load("nine-node")
trips = nine.classes[0].demand
cars = tk.UserClass("cars", trips.scaled(0.6))
trucks = tk.UserClass("trucks", trips.scaled(0.2), value_of_time=2.5, pce=2)
same = tk.TollProblem(nine.replace(demand=[cars, trucks]), ["5-7", "2-5"], max_toll=30)

for name, problem in {
    "one toll": same,
    "trucks pay treble": same.replace(class_factors={"trucks": 3}),
    "cars are exempt": same.replace(class_factors={"cars": 0}),
    "a toll for each": same.replace(per_class=True),
}.items():
    result = tk.solve(problem, starts=4)
    print(f"{name}: time {result.objective:.1f}, revenue {result.revenue:.1f}")
