import nwbfi


def results():
    shapes = nwbfi.curvature_series(4)
    rotations = [0, 90, 180, 270]
    session = nwbfi.simulate_shape_recording(shapes, 3, rotations=rotations, n_repeats=2).session
    data = session.responses(), "shape", shapes
    options = {"rotation": "rotation", "n_folds": 2, "resolution": 8}
    return [
        nwbfi.shape_features(shapes),
        nwbfi.shape_selectivity(*data, n_bootstrap=20, **options),
        nwbfi.shape_generalization(*data, train="rotation < 180", n_subsets=1, **options),
        nwbfi.shape_multiunits(*data, sizes=[2], n_sites=1, **options),
    ]
