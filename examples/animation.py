"""Render the optimum in hindsight slot by slot, and save the frames as timeline.gif."""

import sys

import gymnasium
from PIL import Image

import cfenv
from cfenv.baselines import solve

slots = int(sys.argv[1]) if len(sys.argv) > 1 else 8
problem = cfenv.TimelineProblem(cfenv.generate_timeline({"slots": slots}, seed=7))
best = solve(problem)

env = gymnasium.make("cfenv/CellFreeTimelineOneShot-v0", render_mode="rgb_array")
env.reset(options={"problem": problem})
frames = []
for action in env.unwrapped.actions_for(best.active, best.ue_operator):
    env.step(action)
    frames.append(Image.fromarray(env.render()))

# With one small palette for all frames, the file holds only the pixels that change.
palette = frames[-1].quantize(48, Image.Quantize.FASTOCTREE)
first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
first.save("timeline.gif", save_all=True, append_images=rest, duration=400, loop=0)
print(f"{len(frames)} frames in timeline.gif")
