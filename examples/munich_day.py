"""Draw a day in Munich under deep sleep: three policies and the optimum against the hour."""

import sys

import cfenv
from cfenv.baselines import solve
from cfenv.drawing import save_picture

# Long slots make a quick picture. The manual's has the preset's own 60 s.
slot_s = int(sys.argv[1]) if len(sys.argv) > 1 else 300
config = cfenv.load_config("munich-day").replace(slot_s=slot_s, slots=24 * 3600 // slot_s)
problem = cfenv.TimelineProblem(cfenv.generate_timeline(config, seed=0), sleep="deep")

schedules = {name: solve(problem, name).evaluation for name in ("all-on", "static", "margin")}
best = solve(problem)
schedules["Optimum in hindsight" if best.status == "optimal" else "Best found"] = best.evaluation

for name, schedule in schedules.items():
    print(f"{name:20} {schedule.energy_kwh:5.1f} kWh, {schedule.served_share:.2%} served")
save_picture(schedules, "munich-day.png", "A day in Munich under deep sleep, flexible operators")
