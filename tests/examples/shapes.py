import nwbfi
from tests.examples import Example

OPTIONS = {"shape": "shape", "rotation": "rotation", "n_folds": 2, "resolution": 8}


def recording():
    shapes = nwbfi.curvature_series(5)
    return nwbfi.simulate_shape_recording(
        shapes, 3, rotations=[0, 90, 180, 270], n_repeats=2
    ).session


def example(name, typed=None, **options):
    def call(session):
        outlines = session.tables["shape_outlines"]
        return getattr(nwbfi, name)(session.responses(), outlines=outlines, **OPTIONS, **options)

    return Example(recording, call, OPTIONS | (typed or options))


EXAMPLES = {
    "shape_features": Example(recording, lambda s: nwbfi.shape_features(nwbfi.varied_shapes(3))),
    "shape_selectivity": example("shape_selectivity", n_bootstrap=5),
    "shape_generalization": example("shape_generalization", train="rotation < 180", n_subsets=1),
    "shape_multiunits": example(
        "shape_multiunits", {"multiunits": 1, "sizes": [2]}, n_sites=1, sizes=[2]
    ),
}
