import nwbfi


def results():
    days = [nwbfi.simulate_columns((12, 12, 1), n_runs=4, day=day) for day in (0, 1)]
    maps = [nwbfi.preference_map(day, "disparity", between=(-15, 15)) for day in days]
    widths = nwbfi.tuning_widths(days[0], "disparity")
    return [
        maps[0],
        nwbfi.decode_stimulus(days[0], "disparity", by_sign=True, n_permutations=3),
        nwbfi.local_clustering(days[0], "disparity", n_permutations=5),
        nwbfi.map_repeatability(*maps, max_shift=1, n_permutations=3, n_bootstrap=20),
        nwbfi.tuning_templates(days[0], "disparity"),
        widths,
        nwbfi.detector_thresholds(widths),
    ]
