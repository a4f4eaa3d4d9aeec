"""Prints the tables of docs/measures.md: steps, falls and the days' outcomes, on real recordings."""

import functools

import numpy as np
import pandas as pd
from scipy.signal import butter, find_peaks, sosfiltfilt

import harbpd
from benchmarks.doc_tables import print_tables
from harbpd.engine import Engine
from harbpd.model.loading import load_model
from harbpd.signal.settings import StreamSettings
from harbpd_bridge.chunk import ACC, Chunk

_ON_FOOT = (1, 4, 5)
"""HAR70+'s codes for walking and stairs."""


@functools.cache
def _model():
    return load_model("anywhere", "cpu")


def recognise(values, times, stored=True, **settings):
    """Events and alerts. `stored=False` lets nothing that is learned later apply earlier, as when live."""
    engine = Engine.of(_model(), StreamSettings(**settings))
    events = []
    for start in range(0, len(values), 3000):
        rows = slice(start, start + 3000)
        engine.push(Chunk("wearer", ACC, np.array(values[rows], np.float32), np.array(times[rows], float)), stored)
        events += engine.step()
    return events + engine.finish(), engine.registry.take_alerts()


def _plain(path):
    table = pd.read_csv(path)
    return table[list(ACC)].to_numpy(), table.time.to_numpy()


def _steps(values, times):
    return sum(event.steps for event in recognise(values, times)[0])


def _thigh_steps(thigh, rate_hz):
    """Twice the swings of the thigh: peaks of its main direction of motion, below the step's frequency."""
    swing = sosfiltfilt(butter(3, [0.3, 1.2], "bandpass", fs=rate_hz, output="sos"), thigh, axis=0)
    main = swing @ np.linalg.svd(swing, full_matrices=False)[2][0]
    return find_peaks(main, prominence=0.7 * main.std(), distance=0.7 * rate_hz)[0]


def counted_walks(root):
    """The relative error of each walk."""
    paths = sorted(root.glob("counted-walks/*/*-steps.csv"))
    return np.array([_steps(*_plain(path)) / int(path.stem.rpartition("_")[2].split("-")[0]) - 1 for path in paths])


def bangle(root):
    """Each recording's steps and hours."""
    found = {path.stem: _plain(path) for path in sorted(root.glob("bangle/*/*.csv"))}
    return {name: (_steps(values, times), np.ptp(times) / 3600) for name, (values, times) in found.items()}


def _trondheim(root, name):
    for path in sorted((root / name).rglob("*.csv")):
        table = pd.read_csv(path)
        yield table, (pd.to_datetime(table.timestamp) - pd.Timestamp(0)).dt.total_seconds().to_numpy()


def slow_gait(root):
    """The relative error for each person of HAR70+, while labelled as on foot, on the thigh and the back."""
    errors = []
    for table, times in _trondheim(root, "har70plus"):
        on_foot = table.label.isin(_ON_FOOT).to_numpy()
        sensors = [table[[f"{place}_{axis}" for axis in "xyz"]].to_numpy() for place in ("thigh", "back")]
        reference = 2 * len(_thigh_steps(sensors[0][on_foot], 50))
        row = []
        for values in sensors:
            events = recognise(values, times)[0]
            middles = np.searchsorted(times, [event.t_end - 0.84 for event in events])
            row.append(np.array([event.steps for event in events])[on_foot[middles]].sum() / reference - 1)
        errors.append(row)
    return np.array(errors)


def fall_trials(subjects, rate_hz=50):
    """The shares of SisFall's falls and of its other trials that raise an alert. No position is given."""
    found = {"F": [], "D": []}
    for subject in subjects:
        table = pd.read_csv(subject / "trials.csv")
        table = table.iloc[np.unique((np.arange(0, len(table) - 1, 50 / rate_hz) + 0.5).astype(int))]
        times = table.time.to_numpy()
        alerts = recognise(table[list(ACC)].to_numpy(), times, stored=False)[1]
        raised = np.array([alert.t for alert in alerts if (alert.kind, alert.state) == ("possible_fall", "raised")])
        trials = ((table.label != table.label.shift()) | (table.time.diff() > 1)).cumsum()
        for _, trial in table.groupby(trials):
            within = (raised >= trial.time.iloc[0]) & (raised <= trial.time.iloc[-1] + 0.1)
            found[trial.label.iloc[0][0]].append(within.any())
    return np.mean(found["F"]), np.mean(found["D"]), len(found["F"]), len(found["D"])


def alarms_in_daily_life(root):
    """How many falls are raised on all lower backs of HARTH and HAR70+, and in how many hours."""
    count = hours = 0
    for name in ("harth", "har70plus"):
        for table, times in _trondheim(root, name):
            events, alerts = recognise(table[["back_x", "back_y", "back_z"]].to_numpy(), times, stored=False)
            count += sum((alert.kind, alert.state) == ("possible_fall", "raised") for alert in alerts)
            hours += len(events) * 1.68 / 3600
    return count, hours


def steps(root):
    yield "Recordings", "Reference", "Mean error", "Bias"
    walks, slow, worn = counted_walks(root), slow_gait(root), bangle(root)
    wrist = np.array([worn["walk_2331-steps"][0] / 2331 - 1])
    for title, reference, errors in (
        (f"{len(walks)} walks with a phone in seven places", "Counted", walks),
        ("A walk with a Bangle.js on the wrist", "Counted", wrist),
        ("HAR70+, thigh", "The thigh's swings", slow[:, 0]),
        ("HAR70+, lower back", "The thigh's swings", slow[:, 1]),
    ):
        yield title, reference, f"{np.abs(errors).mean():.1%}", f"{errors.mean():+.1%}"
    for name in ("desk", "driving"):
        count, hours = worn[f"{name}_0-steps"]
        yield f"Bangle.js, {name}", "None", f"{count / hours:.0f} an hour", ""


def enmo(root):
    """Each recording's mean, against that of scikit-digital-health, which `make bench` installs."""
    from skdh.activity import metric_enmo

    yield "Recordings", "Mean ENMO by scikit-digital-health", "Our bias", "Largest difference"
    for place in ("back", "thigh"):
        pairs = []
        for table, times in _trondheim(root, "har70plus"):
            in_g = np.ascontiguousarray(table[[f"{place}_{axis}" for axis in "xyz"]])
            ours = np.mean([event.enmo_mg for event in recognise(in_g, times)[0] if event.enmo_mg is not None])
            pairs.append((ours, 1000 * metric_enmo(in_g, wlen=50, take_abs=False, trim_zero=True).mean()))
        ours, theirs = np.array(pairs).T
        errors = ours - theirs
        yield f"HAR70+, {place}", f"{theirs.mean():.1f} mg", f"{errors.mean():+.1f} mg", f"{abs(errors).max():.1f} mg"


def falls(root):
    yield "Recordings", "Falls found", "False alarms"
    subjects = sorted((root / "sisfall").glob("S*"))
    for title, own in (("odd people, who set the threshold", subjects[::2]), ("even people", subjects[1::2])):
        for rate_hz in (50, 20):
            found, false, n_falls, n_others = fall_trials(own, rate_hz)
            yield f"SisFall's {title}, {rate_hz} Hz", f"{found:.1%} of {n_falls}", f"{false:.1%} of {n_others} trials"
    yield "The lower backs of HARTH and HAR70+", "", "{} in {:.0f} hours".format(*alarms_in_daily_life(root))


_CODES = {"Sitting and lying": (7, 8), "Standing": (6,), "Walking and stairs": (1, 3, 4, 5)}
_LABELS = {"Sitting and lying": ("sitting", "lying"), "Standing": ("standing",)}
_LABELS["Walking and stairs"] = ("walking", "stairs_up", "stairs_down")


def _true_rises(table):
    """Changes from sitting or lying to being on foot, where both last for 3 s."""
    seated = table.label.isin(_CODES["Sitting and lying"])
    runs = seated.groupby((seated != seated.shift()).cumsum()).agg(["first", "size"])
    lasting = runs[runs["size"] >= 150]["first"].to_numpy()
    return int((lasting[:-1] & ~lasting[1:]).sum())


def outcomes(root, name, model):
    """For each person with the thigh's sensor, each outcome as labelled and as found."""
    rows = []
    for table, _ in _trondheim(root, name):
        samples = table.rename(columns={"timestamp": "time", **{f"thigh_{axis}": f"acc_{axis}" for axis in "xyz"}})
        events = harbpd.recognize(samples[["time", *ACC]].assign(time=pd.to_datetime(samples.time)), model)
        minutes = harbpd.summarize(events, by="activity").groupby("activity").minutes.sum()
        row = {
            f"{title}, minutes": (table.label.isin(codes).sum() / 3000, minutes.reindex(_LABELS[title]).sum())
            for title, codes in _CODES.items()
        }
        rows.append(row | {"Rises": (_true_rises(table), harbpd.summarize(events).rises.sum())})
    return {title: np.array([row[title] for row in rows]).T for title in rows[0]}


def agreement(root):
    yield "Data", "Outcome of a person", "Labelled", "Bias", "95% limits"
    for title, name in (("HAR70+", "har70plus"), ("HARTH", "harth")):
        for outcome, (true, found) in outcomes(root, name, root.parent / "twins" / f"without_{name}.onnx").items():
            bias, spread = np.mean(found - true), 1.96 * np.std(found - true, ddof=1)
            yield title, outcome, f"{true.mean():.1f}", f"{bias:+.1f}", f"{bias - spread:+.1f} to {bias + spread:+.1f}"


if __name__ == "__main__":
    print_tables(__doc__, "measures.md", [steps, enmo, falls, agreement])
