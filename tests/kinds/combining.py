import nwbfi


def results():
    by_day = {}
    for day in range(4):
        session = nwbfi.simulate_recording(4, 70, seed=day).session
        session.units["subject"], session.units["number"] = "AB"[day % 2], day
        session.units["layer"] = ["upper", "deep"] * 2
        by_day[f"day{day}"] = nwbfi.tuning_curves(session.responses(), "signal")
    return [nwbfi.combine_results(by_day, "layer", measure="d_prime", against="number", chance=0)]
