"""Write the current format's fixture: ``python -m tests.session.project.make_fixture``.

Run it once for each new format version. The fixtures of released versions must never change.
"""

import shutil
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from napari_activeedge import Options, Session, SuperpixelSettings, simulate, synthetic
from napari_activeedge._work import silent
from napari_activeedge.session import encode_strokes
from napari_activeedge.session.project.sqlite import FORMAT_VERSION

if __name__ == "__main__":
    image, truth, _ = synthetic((8, 64, 64), seed=1)
    image, truth = (np.pad(volume, ((0, 0), (0, 12), (0, 0))) for volume in (image, truth))
    image[4] = truth[4] = 0
    stem = Path(__file__).parent / "data" / f"format-{FORMAT_VERSION}"
    stem.with_suffix(".activeedge").unlink(missing_ok=True)
    filters = Options(pretrained=False)  # The network's weights would make the files large.
    with Session.create(image, options=filters, path=stem.with_suffix(".activeedge")) as session:
        simulate(session, truth, 12)
        engine = session.engine
        engine.editor.configure(
            keep_bodies=True, merge=replace(engine.settings.merge, threshold=0.9)
        )
        engine.editor.commit(engine.jobs.plan_learning()(silent)())
        session.mark_not_cell([(1, 10, 10), (6, 40, 40)])
        session.cut([(1, 50, 10)], [(1, 50, 11)])
        session.recompute(options=replace(filters, superpixels=SuperpixelSettings(size=14)))
        session.use_model(session.model())
        session.mark_done((1, 30, 30))
        session.undo()
        strokes = np.zeros(image.shape, np.uint8)
        strokes[2, 5, 5:20] = 1
        engine.editor.configure(
            window={"strokes": encode_strokes(strokes), "contrast": [10, 200, 1]}
        )
        np.savez_compressed(stem, segmentation=session.segmentation())

    with TemporaryDirectory() as folder:
        path = Path(folder, "a.activeedge")
        blocks = {"block_shape": (8, 40, 64), "workers": 0}
        with Session.create(image, options=filters, path=path, **blocks) as session:
            simulate(session, truth, 12)
            session.cut([(1, 10, 10)], [(1, 10, 11)])
            np.savez_compressed(Path(folder, "expected"), segmentation=session.segmentation())
        shutil.make_archive(f"{stem}-blocks", "zip", folder)
