import copy
import dataclasses
import os
import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.text import Text

import cfenv
from cfenv.drawing import Window, picture, rgb_array, save_picture

pytestmark = pytest.mark.filterwarnings("error")


def plan(wrap_around=True, **fields):
    """AP 0 serves UE 0, which is across the edge. AP 1 is on but idle, and UE 1 is unserved."""
    network = cfenv.build_network(
        cfenv.Config(aps=3, ues=2, realisations=20, wrap_around=wrap_around),
        ap_position_m=[[50, 500], [500, 500], [500, 900]],
        ue_position_m=[[950, 500], [400, 100]],
        seed=0,
    )
    problem = cfenv.Problem(dataclasses.replace(network, **fields), se=0.5)
    return problem.evaluate([[1, 0, 0], [0, 0, 0]], active=[1, 1, 0])


def part(figure, gid):
    (found,) = figure.findobj(lambda artist: artist.get_gid() == gid)
    return found


def test_the_map_shows_each_aps_state_and_who_misses_the_target():
    figure = picture(plan())
    assert part(figure, "aps-on").get_offsets().tolist() == [[50, 500], [500, 500]]
    assert part(figure, "aps-off").get_offsets().tolist() == [[500, 900]]
    assert part(figure, "missed").get_offsets().tolist() == [[400, 100]]
    first, second = part(figure, "aps-on").get_facecolors().tolist()
    assert part(figure, "ues").get_facecolors()[0].tolist() == first != second


@pytest.mark.parametrize(
    ("wrap_around", "spans"), [(True, [[50, -50], [1050, 950]]), (False, [[50, 950]])]
)
def test_a_link_crosses_the_edge_only_where_the_network_wraps(wrap_around, spans):
    segments = part(picture(plan(wrap_around)), "links").get_segments()
    assert [segment[:, 0].tolist() for segment in segments] == spans


def test_the_bars_are_as_long_as_the_parts_of_the_power():
    evaluation = plan()
    figure = picture(evaluation)
    for name, watts in evaluation.breakdown_w.items():
        widths = [path.get_extents().width for path in part(figure, name).get_paths()]
        np.testing.assert_allclose(widths, watts)


def test_names_are_plain_text_whatever_the_callers_settings(tmp_path):
    evaluation = plan(ue_names=[r"$\bad{$", "東京\0"], operator_names=["_a", "$x^$"])
    with mpl.rc_context({"text.usetex": True, "figure.dpi": 30, "savefig.bbox": "tight"}):
        texts = [text.get_text() for text in picture(evaluation, "$t_$").findobj(Text)]
        assert rgb_array(evaluation, "$t_$").shape == (640, 1120, 3)
        save_picture(evaluation, tmp_path / "plan.pdf")
    assert {r"$\bad{$", r"東京\x00", "$t_$", "_a: 1 AP on, 1 link"} <= set(texts)


@pytest.mark.parametrize(
    "size", [(1, 1, 1), (80, 160, 2), (20, 64, 64)], ids=["least", "wide", "many operators"]
)
@pytest.mark.parametrize("full", [False, True])
def test_every_frame_has_the_same_size(size, full):
    config = dict(zip(("ues", "aps", "operators"), size, strict=True), realisations=2, antennas=1)
    network = cfenv.generate(config, seed=0)
    if full:
        network = dataclasses.replace(network, ap_position_m=None, ue_position_m=None)
    frame = rgb_array(cfenv.Problem(network).evaluate(np.full(size[:2], full)))
    assert (frame.shape, frame.dtype) == ((640, 1120, 3), np.uint8)
    assert frame.std() > 10


def test_the_name_chooses_the_format(tmp_path):
    save_picture(plan(), tmp_path / "new" / "plan.PNG")
    assert (tmp_path / "new" / "plan.PNG").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match=r"must end in \.png"):
        save_picture(plan(), tmp_path / "plan.doc")


def test_a_window_is_reused_and_leaves_the_callers_figures_alone():
    mpl.use("agg")
    from matplotlib import pyplot

    own, window = pyplot.figure(), Window()
    before = pyplot.get_fignums()
    window.show(plan())
    window.show(plan(), "again")
    copy.deepcopy(window).close()
    assert (len(pyplot.get_fignums()), pyplot.gcf()) == (len(before) + 1, own)
    window.close()
    window.close()
    assert pyplot.get_fignums() == before
    pyplot.close(own)


def test_matplotlib_waits_for_the_drawing_package_and_a_window_needs_no_display():
    script = """
import sys, cfenv
assert not {"matplotlib", "h5py", "openpyxl", "scipy.io"} & set(sys.modules)
from cfenv.drawing import Window, picture
plan = cfenv.Problem(cfenv.generate({"aps": 2, "ues": 1}, 0)).evaluate([[1, 0]])
picture(plan)
assert "matplotlib.pyplot" not in sys.modules
Window().show(plan)
"""
    env = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    subprocess.run([sys.executable, "-c", script], env=env, check=True, timeout=300)


def _on_map(site):
    network = cfenv.generate({"radio_map": site, "operators": 1, "ues": 2}, seed=0)
    return cfenv.Problem(network).evaluate(np.zeros((2, network.config.aps)))


def _grey_at(figure, x, y):
    """The darkness of the drawn pixel at a point of the map, from 0 for white."""
    figure.canvas.draw()
    column, row = part(figure, "backdrop").axes.transData.transform((x, y)).astype(int)
    return 255 - int(np.asarray(figure.canvas.buffer_rgba())[-row, column, 0])


def test_buildings_or_else_the_best_gain_lie_under_the_map_where_they_belong():
    gains = [[[-60, -90, -np.inf], [-70, -80, -100]]]  # Two rows along y, three columns along x
    site = {"path_gain_db": gains, "ap_position_m": [[-500, 51]], "cell_m": 100}
    site |= {"origin_m": (100, 50), "walkable": [[1, 0, 0], [0, 0, 0]]}
    figure = picture(_on_map(cfenv.RadioMap(**site)))
    greys = [_grey_at(figure, *xy) for xy in [(190, 70), (150, 220), (250, 220), (250, 100)]]
    assert 0 == greys[0] < greys[1] < greys[2] < greys[3] < _grey_at(figure, 350, 100)
    assert part(figure, "backdrop").axes.get_xlim()[0] < -500  # The AP stands outside the map.

    built = cfenv.RadioMap(**site, buildings=[[0, 0, 0], [0, 1, 0]], credit="© $me^{$")
    figure = picture(_on_map(built))
    assert _grey_at(figure, 250, 220) > _grey_at(figure, 250, 100) == 0
    assert "© $me^{$" in [text.get_text() for text in figure.findobj(Text)]


def test_a_network_whose_map_is_gone_is_drawn_without_it(tmp_path):
    cfenv.save(tmp_path / "map.npz", cfenv.RadioMap([[[-70, -80]]], [[0, 0]], cell_m=10))
    cfenv.save(tmp_path / "network.npz", _on_map(tmp_path / "map.npz").problem.network)
    (tmp_path / "map.npz").unlink()
    evaluation = cfenv.Problem(cfenv.load(tmp_path / "network.npz")).evaluate(np.zeros((2, 1)))
    with pytest.warns(UserWarning, match="no map underneath.*is gone"):
        assert len(part(picture(evaluation), "aps-off").get_offsets()) == 1
