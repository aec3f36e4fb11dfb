"""Synapses, seeds and tracings: reading them, and what follows from them."""

import csv

import h5py
import numpy as np
import pytest

from napari_activeedge import InputError, LearnSettings, Options, Session, simulate
from napari_activeedge.io import Volume
from napari_activeedge.io.annotations import read_seeds, read_synapses
from tests.pipeline.cases import noisy
from tests.session.cases import assert_obeyed, body, keeping, start, tiles, together, whole

IMAGE = Volume(np.zeros((12, 24, 36), np.uint8), "zyx", (30, 6, 6), "nm", offset=(100, 0, 10))
HEADER = "pre_x,pre_y,pre_z,post_x,post_y,post_z"
SEMICOLONS = HEADER.replace(",", ";")
#: In `tiles`, two from the first cell to the second, and one from the third to the second.
SYNAPSES = [[(1, 1, 10), (1, 1, 13)], [(8, 20, 10), (8, 20, 13)], [(3, 3, 25), (3, 3, 22)]]


def table(session, path, what, **keywords):
    session.export(path, what, **keywords)
    with open(path, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        (f"{HEADER}\n15,2,103,16,4,104\n", None),
        (f"{HEADER}\n15.2,1.6,103,16,4,104\n", "px"),
        ("Title\nID;Post Z;POST Y;post-x;Pre Z;Pre Y;Pre X\n7;104;4;16;103;2,0;15\n", None),
        (f"{HEADER}\n90,12,3090,96,24,3120\n", "nm"),
        (f"{HEADER.replace(',', ' (nm),')} (nm)\n90,12,3090,96,24,3120\n", None),
        (f"{HEADER.replace(',', '_um,')}_um\n.09,.012,3.09,.096,.024,3.12\n", "µm"),
        (f"{HEADER},unit\n90,12,3090,96,24,3120,nanometers\n", None),
        (f"{SEMICOLONS}\n0.090;0.012;3.090;0.096;0.024;3.120\n", "µm"),
        (f"{SEMICOLONS}\n90.125;12;3090;96;24;3120\n", "nm"),
        (f"{HEADER}\n15.125,2,103,16,4,104\n", None),
        (f"{HEADER}\n90,12,3090,96,24,3120\n", None),
        (f"{HEADER}\n.09,.012,3.09,.096,.024,3.12\n", None),
        (f"{SEMICOLONS}\n0,090;0,012;3,090;0,096;0,024;3,120\n", None),
        ("x_pre,y_pre,z_pre,x_post,y_post,z_post\n15,2,103,16,4,104\n", None),
        ('pre_pt_position,post_pt_position\n[ 15   2 103],"[16, 4, 104]"\n', None),
        (f"{HEADER.replace('_', '_pt_position_')}\n15,2,103,16,4,104\n", None),
    ],
)
def test_a_table_gives_the_same_voxels_however_it_is_saved(tmp_path, text, unit):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    found = read_synapses(tmp_path / "a.csv", IMAGE, unit)
    assert (found.voxels.tolist(), found.note) == ([[[3, 2, 5], [4, 4, 6]]], "")


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        (f"{HEADER}\n5,2,3,6,4,4\n", None, "z 100 to 111"),
        (f"{HEADER},unit\n90,12,3090,96,24,3120,nm\n", "um", "in nm, not µm"),
        (f"{HEADER} (nm)\n90,12,3090,96,24,3120\n", None, "one unit for all"),
        (f"{HEADER}\n15,2,nan,16,4,104\n", None, "no finite position at line 2"),
        (f"{HEADER}\n15,2,103,16,4,104\n", "feet", "no unit for positions"),
        (f"{HEADER}\n", None, "holds no synapses"),
        (f"id,{HEADER}\n1,15,2,103,16,4,104\nTotal,15,2,103,16,4,104\n", None, "3 .* a summary"),
        (f"{SEMICOLONS}\n90;12;3.090;96;24;3.120\n", "nm", "'3.090'.* decimals or thousands"),
    ],
)
def test_a_table_in_doubt_is_refused(tmp_path, text, unit, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_synapses(tmp_path / "a.csv", IMAGE, unit)


def test_points_outside_are_counted_and_named_and_a_unit_needs_a_voxel_size(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,z,cell\n15,2,103,a\n\n99,2,103,b\n16,2,103,\n15,-1,103,\n")
    found = read_seeds(tmp_path / "a.csv", IMAGE)
    assert (found.cells, found.note) == (["a", ""], "Left out 2 outside the image: lines 4, 6.")
    with pytest.raises(InputError, match="no voxel size with a unit"):
        read_seeds(tmp_path / "a.csv", Volume(IMAGE.data, "zyx"), "nm")


@pytest.mark.parametrize("text", ["x,y\n5,2\n", "index,axis-0,axis-1\n0,2,5\n"])
def test_seeds_of_a_flat_image_need_no_z(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert read_seeds(tmp_path / "a.csv", Volume(IMAGE.data[0], "yx")).voxels.tolist() == [
        [0, 2, 5]
    ]


def test_micrometres_are_not_taken_for_voxels_in_a_corner_nor_a_whole_volume_for_nm(tmp_path):
    image = Volume(np.broadcast_to(np.uint8(0), (40, 400, 400)), "zyx", (30, 6, 6), "nm")
    for rows, voxels in (
        ("0.6,1.2,0.3\n1.8,0.6,0.9", [[10, 200, 100], [30, 100, 300]]),
        ("1,2,1\n2,1,0", [[1, 2, 1], [0, 1, 2]]),
    ):
        (tmp_path / "a.csv").write_text(f"x,y,z\n{rows}\n")
        assert read_seeds(tmp_path / "a.csv", image).voxels.tolist() == voxels
    (tmp_path / "a.csv").write_text("x,y,z\n300,300,30\n900,900,300\n2000,500,600\n")
    with pytest.raises(InputError, match=r"in nm and in voxel. Give their unit"):
        read_seeds(tmp_path / "a.csv", image)


def test_a_saved_layer_of_points_counts_from_the_first_voxel(tmp_path):
    (tmp_path / "a.csv").write_text("index,axis-0,axis-1,axis-2\n0,3.0,2.0,15.0\n")
    assert read_seeds(tmp_path / "a.csv", IMAGE).voxels.tolist() == [[3, 2, 15]]


def test_cremi_annotations_are_in_nanometres_from_their_offset(tmp_path):
    with h5py.File(tmp_path / "a.hdf", "w") as file:
        file["annotations/ids"] = [8, 5]
        file["annotations/locations"] = [[120, 24, 96], [90, 12, 90]]
        file["annotations/presynaptic_site/partners"] = [[5, 8]]
        file["annotations"].attrs["offset"] = [3000, 0, 0]
    assert read_synapses(tmp_path / "a.hdf", IMAGE).voxels.tolist() == [[[3, 2, 5], [4, 4, 6]]]


@pytest.mark.parametrize("workers", [None, 0])
def test_connections_follow_every_edit_and_are_kept(tmp_path, workers):
    with keeping(tiles()[2], path=tmp_path / "a.activeedge", workers=workers) as session:
        session.add_synapses(SYNAPSES)
        assert "3 more had been added before" in session.add_synapses(SYNAPSES)
        assert list(session.connections().items()) == [((1, 2), 2), ((3, 2), 1)]
        session.detach((8, 20, 10))
        new = session.segmentation()[8, 20, 10]
        assert session.connections() == {(1, 2): 1, (new, 2): 1, (3, 2): 1}
        session.undo()
        session.cut([(3, 3, 25)], [(3, 3, 29)])
        assert (session.segmentation()[3, 3, 25], 2) in session.connections()
        session.undo()
        session.mark_not_cell([(3, 3, 25)])
    with Session.open(tmp_path / "a.activeedge") as session:
        assert "leave out 1 of the synapses" in session.engine.reports.warnings()[-1]
        path = tmp_path / "a.csv"
        assert table(session, path, "connections") == [{"pre": "1", "post": "2", "synapses": "2"}]
        counts = [(row["inputs"], row["outputs"]) for row in table(session, path, "bodies")]
        assert counts == [("0", "2"), ("3", "0"), ("0", "0")]
        listed = table(session, path, "synapses")
        assert [(row["pre"], row["post"]) for row in listed] == [("1", "2")] * 2 + [("0", "2")]
        assert (
            read_synapses(path, session.engine.inputs.image).voxels.tolist()
            == np.array(SYNAPSES).tolist()
        )


def test_seeds_of_two_cells_never_share_a_body():
    session = whole()
    session.answer(False, between=(1, 2))
    session.answer(False, between=(2, 3))
    assert "overrules" in session.add_seeds([(1, 1, 1), (1, 1, 13), (1, 1, 33)])
    session.agglomerate(threshold=1.0)
    session.run_round()
    assert len(set(session.engine.bodies[[1, 3, 6]])) == 3
    for joining in (session.merge, lambda *pair: session.answer(False, between=pair)):
        with pytest.raises(InputError, match="seeds of two cells"):
            joining(1, 3)
    simulate(session, np.ones((12, 24, 36), int), 40, finish=1)
    session.recompute(superpixels=np.roll(tiles()[1], 1, axis=1))
    assert len(set(session.segmentation()[1, 1, [1, 13, 33]])) == 3
    session.engine.editor.remove_point(np.array([1, 2, 13]), 3, seed=True)
    assert session.engine.reports.points()[0].tolist() == [[1, 1, 1], [1, 1, 33]]


def test_an_imported_answer_cannot_join_seeds_and_named_seeds_may_share(tmp_path):
    session = whole()
    (tmp_path / "s.csv").write_text("z,y,x,cell\n1,1,1,a\n1,1,7,A \n1,1,13,b\n")
    session.add_seeds(tmp_path / "s.csv")
    (tmp_path / "a.csv").write_text("superpixel_a,superpixel_b,answer\n1,2,same\n2,3,same\n")
    session.import_answers(tmp_path / "a.csv")
    assert [step.state for step in session.history()[1:]] == ["in force", "overruled"]
    assert together(session, 1, 2) != together(session, 2, 3)


def test_a_superpixel_with_the_seeds_of_two_cells_is_cut():
    session = start()
    assert "Cut a superpixel" in session.add_seeds([(1, 1, 0), (4, 4, 5)])
    assert session.segmentation()[1, 1, 0] != session.segmentation()[4, 4, 5]
    session.undo()
    assert (session.history(), session.engine.graph.n_nodes) == ([], 49)
    session.redo()
    assert [step.kind for step in session.history()] == ["seeds", "cut"]
    session.mark_done(30)
    session.add_seeds([(7, 1, 30), (10, 4, 35)])
    assert "share a superpixel" in session.engine.reports.warnings()[-1]


def test_synapses_are_added_once_and_can_come_back():
    session = start()
    for _ in range(2):
        session.add_synapses(SYNAPSES)
    session.engine.editor.remove_point(np.array(SYNAPSES[0][0]), 1, seed=False)
    session.add_synapses(SYNAPSES[:1])
    for expected in ([1, 2, 0], [1, 2], [0, 1, 2]):
        np.testing.assert_array_equal(session.engine.history.synapses, np.array(SYNAPSES)[expected])
        session.undo()


def test_the_goal_of_connections_asks_first_where_the_synapses_are(tmp_path):
    image, first = noisy((192, 192), seed=0).image, {}
    with Session.create(image, autosave=False) as session:
        session.next_query(guided=True)
        lesser = session.engine.queries.upcoming(4)[-1].nodes  # doubtful, but not the largest
        sites = [np.argwhere(session.engine.prepared.labels[0] == node) for node in lesser]
    random = np.random.default_rng(0)
    synapses = np.stack([random.choice(places, 60) for places in sites], axis=1)
    for goal in ("finish", "connections"):
        with Session.create(image, learn=LearnSettings(goal=goal), path=tmp_path / goal) as session:
            session.add_synapses(synapses)
            first[goal] = set(session.next_query(guided=True).nodes) == set(lesser)
        with Session.open(tmp_path / goal) as session:
            assert session.engine.predictions.plan.by_synapses == (goal == "connections")
    assert first == {"finish": False, "connections": True}


SWC = (
    "# unit: nm\n# body 1\n# body 2\n1 0 {} 1 -1\n2 0 {} 1 1\n3 0 {} 1 2\n7 0 {} 1 -1\n8 0 {} 1 7\n"
)
#: (x, y, z) in voxels: a tree through the nodes 1, 2 and 44, and one through 3 and 4.
TRACED = np.array([(2, 2, 2), (8, 2, 2), (8, 20, 8), (14, 2, 2), (20, 2, 2)])


def write_tracings(path):
    if path.suffix == ".swc":
        path.write_text(SWC.format(*(" ".join(map(str, node)) for node in TRACED * (6, 6, 30))))
        return path
    nodes = [
        f'<node id="{n}" x="{2 * x}" y="{2 * y}" z="{z}"/>' for n, (x, y, z) in enumerate(TRACED)
    ]
    edges = [f'<edge source="{n}" target="{n + 1}"/>' for n in range(4)]
    things = (
        f"<thing><nodes>{''.join(nodes[own])}</nodes><edges>{''.join(edges[own][:count])}</edges></thing>"
        for own, count in ((slice(3), 2), (slice(3, 5), 1))
    )
    scale = '<parameters><scale x="3" y="3" z="30"/></parameters>'
    path.write_text(f"<things>{scale}{''.join(things)}</things>")
    return path


@pytest.mark.parametrize("name", ["a.swc", "a.nml"])
@pytest.mark.parametrize("threshold", [0.0, 1.0])
def test_each_traced_tree_is_one_cell(tmp_path, name, threshold):
    session = start(options=Options(voxel_size=(30, 6, 6), unit="nm", per_slice=False))
    session.agglomerate(method="mean", threshold=threshold)
    assert "2 traced cells" in session.add_tracings(write_tracings(tmp_path / name))
    assert {1, 2, 44} <= body(session, 1)
    assert together(session, 3, 4) != together(session, 2, 3)
    assert_obeyed(session)


def test_a_node_that_strays_into_a_large_neighbour_does_not_bring_it_along(tmp_path):
    session = keeping(tiles()[2])
    session.detach(2)
    (tmp_path / "a.swc").write_text("1 0 8 2 2 1 -1\n2 0 10 2 2 1 1\n3 0 12 2 2 1 2\n")
    session.add_tracings(tmp_path / "a.swc")
    assert body(session, 2) == {2, 3}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 0 1 1 1 1 -1\n2 0 1 1 1 1 9\n", "links to the node 9"),
        ("1 0 1 1 1 1 -1\n1 0 1 1 1 1 -1\n", "the same id"),
        ("1 0 1 1 1 1 -1\n2 0 1 1\n", "Line 2"),
        ("1 0 900 1 1 1 -1\n", "fit the image .* in no unit"),
        ("# nothing\n", "holds no tree"),
    ],
)
def test_a_faulty_tracing_is_refused(tmp_path, text, cause):
    (tmp_path / "a.swc").write_text(text)
    session = start()
    with pytest.raises(InputError, match=cause):
        session.add_tracings(tmp_path / "a.swc")
    assert session.history() == []
