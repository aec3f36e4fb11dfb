"""Each argument is handed on by name, so none may be forgotten on the way."""

import inspect
from dataclasses import asdict

import numpy as np
import pytest

from napari_activeedge import MergeSettings, Options, Session, api
from napari_activeedge.cli.inputs import read_merge, read_options
from napari_activeedge.cli.parser import build_parser
from napari_activeedge.registry import ROLES


class Opened(Exception):
    pass


@pytest.mark.parametrize(
    "function",
    [
        api.classify_pixels,
        api.membrane_probabilities,
        api.make_superpixels,
        api.cluster_superpixels,
        api.train,
        api.segment,
        api.segment_blockwise,
        Session.create,
    ],
)
def test_every_input_is_opened_under_its_own_role(function, monkeypatch):
    def stop(image, **others):
        raise Opened({"image": image, **others})

    monkeypatch.setattr(f"{function.__module__}.open_inputs", stop)
    names = inspect.signature(function).parameters
    with pytest.raises(Opened) as caught:
        function(**{name: name for name in names})
    opened = {role: source for role, source in caught.value.args[0].items() if source}
    assert opened == {name: name for name in names if name in ROLES or name == "options"}


def test_traced_cells_keep_ids_of_their_own_beside_a_truth_of_a_narrow_type(monkeypatch):
    def stop(inputs, *more, **keywords):
        raise Opened(inputs["traced"].data)

    monkeypatch.setattr(api, "prepare", stop)
    truth = np.tile(np.uint8([4, 200, 0, 0, 0]).repeat(8), (8, 1))
    traced = np.tile(np.uint8([0, 1, 56, 60, 0]).repeat(8), (8, 1))
    with pytest.raises(Opened) as caught:
        api.train(truth, truth, traced=traced, options=Options(network=True))
    assert caught.value.args[0][0, ::8].tolist() == [4, 200, 256, 260, 0]


def test_every_setting_has_its_flag():
    flags = """simulate --per-slice --link-slices --voxel-size 3,2,1nm --axes xyz --membranes bright
        --membrane-channel 0 --mito-channel 1 --invert --shape-features --no-find-tissue --flatten
        --no-rescale --network --membrane-model m.zip --trust-model --superpixel-method salient
        --superpixel-size 2 --superpixel-count 3 --superpixel-similarity 1
        --no-pretrained --device cpu --no-align --unlabelled -1
        --merge-method mean --threshold 0 --no-context --enclosed --time-limit 4"""
    args = build_parser().parse_args(flags.split())
    options = asdict(read_options(args))
    superpixels = options.pop("superpixels")
    assert superpixels == dict(method="salient", size=2, count=3, per_slice=None, similarity=1)
    assert None not in options.values()
    assert options == {name: getattr(args, name) for name in options}
    assert read_merge(args) == asdict(MergeSettings("mean", 0, False, True, 4))
