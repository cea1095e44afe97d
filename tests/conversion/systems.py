"""Writers of simulated files, from each format's description. Samples are (time, channels)."""

import json
import sqlite3
import struct
import zlib
from contextlib import closing

import msgpack
import numpy as np


def square(times, rises, width):
    """A line that is high for `width` seconds from each rise."""
    last = np.searchsorted(rises, times, side="right") - 1
    return (last >= 0) & (times - np.asarray(rises)[last] < width)


def spikeglx(folder, device, samples, first=0, rate=30000, repeats=1, trigger=0):
    """The last column is the status word of a probe, or the digital word of the NI stream."""
    n = samples.shape[1] - 1
    name = f"run_g0_t{trigger}.{device}" + ("" if device == "nidq" else ".ap")
    folder = folder if device == "nidq" else folder / f"run_g0_{device}"
    folder.mkdir(parents=True, exist_ok=True)
    meta = {"fileName": f"D:/{name}.bin", "firstSample": first, "nSavedChans": n + 1}
    meta |= {"fileSizeBytes": 2 * samples.size * repeats, "fileCreateTime": "2024-05-31T14:00:00"}
    if device == "nidq":
        names = [f"XA{k}" for k in range(n)] + ["XD0"]
        meta |= {"typeThis": "nidq", "niSampRate": rate, "niAiRangeMax": 5, "niMNGain": 200}
        meta |= {"niMAGain": 1, "snsMnMaXaDw": f"0,0,{n},1", "niXDChans1": "0:7"}
        meta |= {"syncNiChan": 0, "syncNiChanType": 0, "syncSourceIdx": 3}
    else:
        names = [f"AP{k}" for k in range(n)] + ["SY0"]
        meta |= {"typeThis": "imec", "imSampRate": rate, "imAiRangeMax": 0.6}
        meta |= {"imDatPrb_pn": "PRB_1_4_0480_1", "imDatPrb_type": 0, "imDatPrb_sn": 1}
        meta |= {"snsApLfSy": f"{n},0,1", "snsSaveChanSubset": f"0:{n - 1},768"}
        meta["~imroTbl"] = "(0,384)" + "".join(f"({k} 0 0 500 250 1)" for k in range(384))
    meta["~snsChanMap"] = "(0)" + "".join(f"({name};{k}:{k})" for k, name in enumerate(names))
    (folder / f"{name}.meta").write_text("".join(f"{k}={v}\n" for k, v in meta.items()))
    _repeat(folder / f"{name}.bin", samples, repeats)
    return folder


def _repeat(path, samples, repeats):
    with path.open("wb") as file:
        for _ in range(repeats):
            samples.astype("<i2").tofile(file)


def openephys(root, samples, first=0, ttl=((), ()), experiment=1, numbers=None, repeats=1):
    """Version 0.6, at 30 kHz. `ttl` holds sample numbers, and lines signed by their new state."""
    folder = root / "Record Node 101" / f"experiment{experiment}" / "recording1"
    stream = "Acquisition_Board-100.Rhythm Data"
    names = [f"CH{k + 1}" for k in range(samples.shape[1] - 1)] + ["ADC1"]
    channels = [{"channel_name": name, "bit_volts": 0.195, "units": "uV"} for name in names]
    channels[-1] |= {"bit_volts": 0.00015, "units": "V"}
    common = {"sample_rate": 30000.0, "stream_name": "Rhythm Data"}
    structure = {
        "continuous": [common | {"folder_name": f"{stream}/", "channels": channels}],
        "events": [common | {"folder_name": f"{stream}/TTL/", "channel_name": "TTL input"}],
        "spikes": [],
    }
    (signals := folder / "continuous" / stream).mkdir(parents=True)
    (events := folder / "events" / stream / "TTL").mkdir(parents=True)
    (folder / "structure.oebin").write_text(json.dumps(structure))
    _repeat(signals / "continuous.dat", samples, repeats)
    numbers = first + np.arange(len(samples) * repeats) if numbers is None else numbers
    for place, own in [(signals, numbers), (events, np.array(ttl[0], np.int64))]:
        np.save(place / "sample_numbers.npy", own)
        np.save(place / "timestamps.npy", own / 30000)
    np.save(events / "states.npy", np.array(ttl[1], np.int16))
    return root


def _qt(text):
    return struct.pack("<I", 2 * len(text)) + text.encode("utf-16-le")


def intan(path, samples, words, first=0, numbers=None, repeats=1):
    """An .rhd file with its data, at 20 kHz, with digital inputs 0 and 3."""
    n = samples.shape[1]
    head = struct.pack("<Ihhfh6fh2f", 0xC6912702, 2, 0, 20000, 0, *[1] * 6, 0, 1, 1)
    head += 3 * _qt("") + struct.pack("<hh", 0, 0) + _qt("n/a") + struct.pack("<h", 2)
    groups = [("A", 0, {k: f"A-{k:03}" for k in range(n)}), ("DIN", 4, {0: "DIN-0", 3: "DIN-3"})]
    for prefix, kind, names in groups:
        head += 2 * _qt(prefix) + struct.pack("<3h", 1, len(names), 0 if kind else n)
        for order, name in names.items():
            head += 2 * _qt(name) + struct.pack("<10h2f", order, order, kind, 1, *[0] * 8)
    layout = [("time", "<i4", 128), ("samples", "<u2", (n, 128)), ("words", "<u2", 128)]
    blocks = np.zeros(len(samples) // 128, layout)
    blocks["samples"] = (samples.astype(int) + 32768).reshape(-1, 128, n).transpose(0, 2, 1)
    blocks["words"] = words.reshape(-1, 128)
    numbers = np.arange(len(samples)) if numbers is None else numbers
    with path.open("wb") as file:
        file.write(head)
        for repeat in range(repeats):
            blocks["time"] = (first + repeat * len(samples) + numbers).reshape(-1, 128)
            blocks.tofile(file)
    return path


def _neuralynx_file(path, kind, lines, records):
    head = [
        "######## Neuralynx Data File Header",
        f'-FileType {kind}\r\n-FileVersion 3.4\r\n-ApplicationName Cheetah "6.3.2"',
        "-TimeCreated 2024/05/31 14:00:00\r\n-AcquisitionSystem AcqSystem1 DigitalLynxSX",
        f"-AcqEntName {path.stem}",
        *lines,
    ]
    with path.open("wb") as file:
        file.write("\r\n".join([*head, ""]).encode().ljust(16384, b"\0"))
        records.tofile(file)


def neuralynx(folder, samples, record_times, spikes=(), words=()):
    """At 32 kHz and 0.5 uV a step. Times are in us; spikes and words are (time, cell or word)."""
    folder.mkdir(exist_ok=True)
    layout = [("time", "<u8"), ("id", "<u4"), ("rate", "<u4"), ("n", "<u4"), ("data", "<i2", 512)]
    for k, column in enumerate(samples.T):
        records = np.zeros(len(record_times), layout)
        records["time"], records["id"], records["rate"], records["n"] = record_times, k, 32000, 512
        records["data"] = np.resize(column, (len(records), 512))
        lines = ["-SamplingFrequency 32000", "-ADBitVolts 0.0000005", f"-ADChannel {k}"]
        _neuralynx_file(folder / f"CSC{k + 1}.ncs", "NCS", [*lines, "-InputRange 1000"], records)
    if spikes:
        layout = [
            ("time", "<u8"),
            ("id", "<u4"),
            ("cell", "<u4"),
            ("", "V32"),
            ("w", "<i2", (32, 4)),
        ]
        records = np.zeros(len(spikes), layout)
        records["time"], records["cell"] = np.array(spikes, np.uint64).T
        records["w"][:, 8, 2] = -200
        lines = ["-SamplingFrequency 32000", "-ADBitVolts" + 4 * " 0.0000005", "-ADChannel 4 5 6 7"]
        _neuralynx_file(folder / "TT1.ntt", "Spike", [*lines, "-WaveformLength 32"], records)
    if words:
        layout = [
            ("", "V6"),
            ("time", "<u8"),
            ("id", "<i2"),
            ("ttl", "<i2"),
            ("", "V38"),
            ("s", "S128"),
        ]
        records = np.zeros(len(words), layout)
        records["time"], records["ttl"] = np.array(words, np.uint64).T
        records["id"], records["s"] = 11, b"TTL Input on AcqSystem1_0 board 0 port 0"
        _neuralynx_file(folder / "Events.nev", "Event", [], records)
    return folder


def _variable(name, value):
    def head(kind, *shape):
        text = b"".join(struct.pack("<Q", len(word)) + word.encode() for word in (name, kind))
        return text + struct.pack(f"<{len(shape) + 1}Q", len(shape), *shape)

    if isinstance(value, dict):
        fields = b"".join(_variable(*item) for item in value.items())
        return head("struct", 1, 1) + struct.pack("<Q", len(value)) + fields
    if isinstance(value, str):
        return head("char", 1, len(value)) + value.encode()
    if isinstance(value, tuple):
        return head("cell", 1, len(value)) + b"".join(_variable("", item) for item in value)
    array = np.atleast_2d(np.asarray(value, float))
    return head("double", *array.shape) + array.tobytes("F")


def monkeylogic(path, starts, onsets):
    """Trials of 2 s, with codes 9 at 1 ms, 23 at each onset and 18; the eye's x is the trial."""
    saved = {"MLConfig": {"SubjectName": "M1"}}
    for k, (start, onset) in enumerate(zip(starts, onsets, strict=True)):
        codes = {"CodeTimes": [1, 1000 * (onset - start), 2000], "CodeNumbers": [9, 23, 18]}
        saved[f"Trial{k + 1}"] = {
            "Trial": k + 1,
            "TrialError": 6 * (k % 2),
            "AbsoluteTrialStartTime": 1000 * start,
            "BehavioralCodes": codes,
            "AnalogData": {"SampleInterval": 100, "Eye": np.tile([k + 1, 0], (20, 1))},
            "UserVars": {"side": "LR"[k % 2], "target": [k, 2]},
        }
    names = {"CodeNumbers": [23, 18], "CodeNames": ("Stim on", "End trial")}
    saved["TrialRecord"] = {"TaskInfo": {"BehavioralCodes": names}}
    path.write_bytes(b"".join(_variable(*item) for item in saved.items()))
    return path


def packed(kind, data):
    """A compressed value of MWorks: 1 for text, and 2 for a stream of values."""
    packer = zlib.compressobj(wbits=-15)
    return msgpack.packb(msgpack.ExtType(kind, packer.compress(data) + packer.flush()))


def mworks(path, events):
    """Events are (variable, seconds, value). The codec is compressed."""
    codes = {name: 10 + k for k, name in enumerate(dict.fromkeys(e[0] for e in events))}
    codec = msgpack.packb({code: {"tagname": name} for name, code in codes.items()})
    rows = [(0, 0, packed(2, codec))]
    for name, time, value in events:
        value = msgpack.packb(value) if isinstance(value, list | dict) else value
        rows.append((codes[name], round(time * 1e6), value))
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE events (code INTEGER, time INTEGER, data)")
        database.executemany("INSERT INTO events VALUES (?, ?, ?)", rows)
    return path
