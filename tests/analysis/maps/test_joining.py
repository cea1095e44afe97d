import numpy as np
import pytest

import nwbfi


def test_counts_of_neighbours_add_over_subjects():
    subjects = [nwbfi.simulate_columns((size, size, 1), n_runs=4, seed=size) for size in (8, 14)]
    each = [nwbfi.local_clustering(one, "disparity", n_permutations=19) for one in subjects]
    both = nwbfi.local_clustering(subjects, "disparity", n_permutations=19)
    diagonals = [one.tables["matrix"].query("center == neighbor") for one in each]
    count, expected = (
        sum(part[name].sum() for part in diagonals) for name in ("count", "expected")
    )
    assert both.table.clustering_index[0] == pytest.approx(count / expected)
    own = [one.table.clustering_index[0] for one in each]
    assert both.tables["recordings"].clustering_index.tolist() == own
    assert len(nwbfi.plot(both).axes) >= 3
    other = nwbfi.simulate_columns((8, 8, 1), disparities=(-2, 0, 2))
    with pytest.raises(nwbfi.InputError, match="different stimuli"):
        nwbfi.local_clustering([subjects[0], other], "disparity", n_permutations=1)


def test_surfaces_sample_a_ramp_through_a_turned_grid(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    responses = nwbfi.simulate_columns((5, 6, 11), n_runs=3)
    affine = np.array([[0, 0, 2, -7], [1.5, 0, 0, 3], [0, -1, 0, 9], [0, 0, 0, 1]])
    responses.source["affine"] = affine.tolist()
    voxels = nwbfi.preference_map(responses, "disparity")
    white, pial = (nibabel.affines.apply_affine(affine, [[1, 2, k], [40, 0, k]]) for k in (0, 10))
    points = nibabel.gifti.GiftiDataArray(pial.astype("f4"), "NIFTI_INTENT_POINTSET")
    nibabel.save(nibabel.GiftiImage(darrays=[points]), tmp_path / "pial.gii")
    rows = nwbfi.sample_surface(voxels, white, tmp_path / "pial.gii")
    assert rows[["vertex", "i", "j", "k"]].to_numpy().tolist() == [[0, 1, 2, k] for k in (4, 5, 6)]
    with pytest.raises(nwbfi.InputError, match="space of the runs"):
        nwbfi.sample_surface(voxels, white + 500, pial + 500)
    (tmp_path / "bad.gii").write_text("<GIFTI", encoding="utf-8")
    with pytest.raises(nwbfi.FileError, match="GIFTI"):
        nwbfi.sample_surface(voxels, white, tmp_path / "bad.gii")


def test_the_mean_raw_signal_is_mapped(data, tmp_path):
    nibabel = pytest.importorskip("nibabel")
    runs = [data / f"haxby/run0{run}_bold_1slice.nii.gz" for run in (1, 2)]
    events = [data / f"haxby/run0{run}_bold_events.tsv" for run in (1, 2)]
    responses = nwbfi.read_bold(runs, events, data / "haxby/mask.nii.gz", drop_volumes=0)
    nwbfi.write_maps(tmp_path, nwbfi.preference_map(responses, "trial_type"))
    written = nibabel.load(tmp_path / "preference_map_mean_signal.nii.gz").get_fdata()
    expected = np.mean([nibabel.load(run).get_fdata().mean(axis=3) for run in runs], axis=0)
    inside = np.isfinite(written)
    assert inside.sum() == 530
    assert written[inside] == pytest.approx(expected[inside], rel=1e-5)


def test_days_with_different_stimuli_share_one_trend():
    shown = [(-15, -9, -3, 3, 9, 15), (-36, -28, -20, -12, 12, 20, 28, 36)]
    days = [nwbfi.simulate_columns((20, 20, 1), disparities=x, width_slope=0.2) for x in shown]
    both = nwbfi.tuning_widths(days, "disparity", model="gaussian")
    rows = both.table.query("model == 'gaussian'")
    assert sorted(rows.preferred) == sorted(np.concatenate(shown))
    slope = both.tables["trend"].set_index("model").slope["gaussian"]
    assert slope == pytest.approx(np.polyfit(rows.preferred.abs(), rows.sigma, 1)[0])
    assert slope == pytest.approx(0.2, abs=0.1)
    assert both.tables["bank"].mu.abs().max() > 30

    row, x = rows.index[2], both.arrays["curve_stimulus"]
    curve = both.arrays["curve"][row] - rows.baseline[row]
    assert np.ptp(x[curve > rows.amplitude[row] / 2]) == pytest.approx(rows.fwhm[row], abs=1.5)
    steepest = [
        np.nanmax(np.abs(np.gradient(curve, x))[(x >= a) & (x <= a + 6)]) for a in shown[0][:-1]
    ]
    data = both.tables["profiles"].query("preferred == -3").response
    index = np.mean(np.abs(steepest - np.abs(np.diff(data)) / 6))
    assert rows.overfitting[row] == pytest.approx(index, rel=0.2)
    assert nwbfi.plot(both).axes
