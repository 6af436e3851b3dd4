"""Trace the radio map `munich` with Sionna RT. For a scene of your own, change the constants.

    pip install sionna-rt
    python examples/ray_tracing/trace.py munich.npz

The script needs Sionna RT, and not cfenv. Without a GPU, Sionna needs a recent LLVM: set
DRJIT_LIBLLVM_PATH to the library of LLVM 19, since it aborts on versions 14 and 15.

The scene's buildings are © OpenStreetMap contributors, under the Open Database License 1.0. A map
that is traced from them keeps that credit and that licence.
"""

import argparse

import mitsuba as mi
import numpy as np
import sionna.rt as rt
from scipy import ndimage

SCENE = rt.scene.munich  # Or the path of a Mitsuba .xml file, with flat ground at z = 0.
CREDIT = "Map data © OpenStreetMap contributors, ODbL"
FREQUENCY_HZ = 3.5e9
SCATTERING = 0.3  # The share of a reflected field's amplitude that is scattered diffusely.

ORIGIN_M = np.array([-350.0, -350.0])  # The south-west corner. x points east and y north.
CELLS = np.array([120, 120])  # Along x and along y.
CELL_M = 5.0
UE_HEIGHT_M, MAST_M = 1.5, 4.0

# The (x, y) of each operator's sites. They are invented: roof edges that see much of the streets.
SITES_M = [
    [(-274, 234), (114, 186), (-216, 114), (-34, 70),
     (-224, -34), (-184, -168), (96, -184), (-106, -320)],
    [(214, 174), (-258, 150), (-14, 144), (-330, 10),
     (58, -144), (-240, -190), (-182, -268), (102, -330)],
]  # fmt: skip
COVERED_DB = -112.0  # UEs keep to the streets where each operator has an AP with this gain or more.

# The (x, y) and radius of each hot spot, and the share of all walks that end there.
HOT_SPOTS = {
    "Marienplatz": (-10, -100, 25, 0.2),
    "Viktualienmarkt": (40, -270, 25, 0.1),
    "Frauenplatz": (-245, 70, 20, 0.1),
    "Max-Joseph-Platz": (165, 200, 25, 0.1),
}


def surface_height_m(scene, x, y):
    """Return the height of the roof or the ground at each point, by a ray cast from above."""
    above = mi.Point3f(x.ravel(), y.ravel(), 1000.0)
    hit = scene.mi_scene.ray_intersect(mi.Ray3f(above, mi.Vector3f(0, 0, -1)))
    return np.where(hit.is_valid().numpy(), hit.p.z.numpy(), np.nan).reshape(x.shape)


def cell_centres_m(split=1):
    """Return x and y, each (Y, X), of the cells' centres. `split` divides each cell's sides."""
    x, y = (CELL_M * (np.arange(count * split) + 0.5) / split for count in CELLS)
    return np.meshgrid(ORIGIN_M[0] + x, ORIGIN_M[1] + y)


def outdoor_share(scene, split=5):
    """Return (Y, X): the share of each cell that has no roof above it."""
    is_ground = surface_height_m(scene, *cell_centres_m(split)) < 0.5
    return is_ground.reshape(CELLS[1], split, CELLS[0], split).mean(axis=(1, 3))


def largest_piece(cells):
    """Return the largest connected part of a mask. Of the outdoors, this drops the courtyards."""
    if not cells.any():
        raise SystemExit("No street is covered: check the area, SITES_M and COVERED_DB")
    pieces, _ = ndimage.label(cells)
    return pieces == np.bincount(pieces[cells]).argmax()


def destination_weights(walkable):
    """Return (Y, X): how likely a walk is to end in each cell, for an even spread and hot spots."""
    x, y = cell_centres_m()
    weights = (1 - sum(share for *_, share in HOT_SPOTS.values())) * walkable / walkable.sum()
    for name, (spot_x, spot_y, radius, share) in HOT_SPOTS.items():
        near = walkable & (np.hypot(x - spot_x, y - spot_y) <= radius)
        if not near.any():
            print(f"Left out the hot spot {name}, which has no walkable cell")
            continue
        weights += share * near / near.sum()
    return weights


def path_gain_db(scene, position_m, rays):
    """Return (Y, X): the mean gain in each cell from an isotropic antenna, −inf without a path."""
    scene.add(rt.Transmitter("ap", position=position_m.tolist()))
    traced = rt.RadioMapSolver()(
        scene,
        center=[*(ORIGIN_M + CELL_M * CELLS / 2).tolist(), UE_HEIGHT_M],
        orientation=[0, 0, 0],
        size=(CELL_M * CELLS).tolist(),
        cell_size=[CELL_M, CELL_M],
        samples_per_tx=rays,
        max_depth=5,
        diffuse_reflection=True,
        diffraction=True,
        refraction=False,  # The scene's buildings are hollow, and would let far too much through.
    )
    scene.remove("ap")
    centres = np.moveaxis(traced.cell_centers.numpy()[..., :2], 2, 0)
    np.testing.assert_allclose(centres, cell_centres_m(), atol=0.01)  # Sionna's axes are ours.
    with np.errstate(divide="ignore"):
        return 10 * np.log10(traced.path_gain.numpy()[0])


def main():
    parser = argparse.ArgumentParser(description="Trace a radio map for cfenv.")
    parser.add_argument("out", help="the .npz file to write")
    parser.add_argument("--rays", type=int, default=4_000_000, help="the rays from each AP")
    arguments = parser.parse_args()

    scene = rt.load_scene(SCENE)
    scene.frequency = FREQUENCY_HZ
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for material in scene.radio_materials.values():
        material.scattering_coefficient = SCATTERING

    sites = np.concatenate(SITES_M, dtype=float)
    positions = np.column_stack([sites, surface_height_m(scene, *sites.T) + MAST_M])
    if np.isnan(positions).any():
        parser.error(f"the site {sites[np.isnan(positions[:, 2])][0]} lies outside the scene")
    gains = []
    for ap, position in enumerate(positions):
        print(f"Tracing AP {ap} at {position.round(1)} m", flush=True)
        gains.append(path_gain_db(scene, position, arguments.rays))
    gains = np.array(gains, np.float16)  # In steps of 0.06 dB, and a small file.

    owners = np.array([m for m, own in enumerate(SITES_M) for _ in own])
    covered = [gains[owners == m].max(axis=0) >= COVERED_DB for m in range(len(SITES_M))]
    outdoors = outdoor_share(scene)
    streets = largest_piece(outdoors >= 0.8)
    walkable = largest_piece(streets & np.all(covered, axis=0))
    print(f"UEs walk on {walkable.sum()} of the {streets.sum()} cells of streets and squares")
    np.savez_compressed(
        arguments.out,
        path_gain_db=gains,
        ap_position_m=positions,
        cell_m=CELL_M,
        origin_m=ORIGIN_M,
        walkable=walkable,
        ap_operator=owners,
        destination_weight=destination_weights(walkable),
        buildings=outdoors < 0.5,
        credit=CREDIT,
    )


if __name__ == "__main__":
    main()
