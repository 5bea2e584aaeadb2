"""Sound files as libsndfile writes them, and a comparison with what libsndfile reads from them.

sounds.py write      fills mono/, stereo/, unread/ and cut/
sounds.py compare    holds tables/sounds against mono/ and stereo/
"""

import struct
import sys
from pathlib import Path

import numpy as np
import soundfile

RATE_HZ = 22_050
FRAMES = 20_001
FORMATS = {"WAV": "wav", "WAVEX": "wav", "RF64": "wav", "AIFF": "aiff", "FLAC": "flac"}
UNREAD = ("GSM610", "G721_32", "NMS_ADPCM_16", "NMS_ADPCM_24", "NMS_ADPCM_32", "DWVW_16", "DWVW_24")
# libsndfile lists these, and cannot write them.
UNWRITTEN = ("MPEG_LAYER_III", "DWVW_12")
# ADPCM decoders round differently. The encoding's own error is compared with this share.
ADPCM_SHARE_OF_OWN_ERROR = 0.25


def sound(channels):
    time_s = np.arange(FRAMES) / RATE_HZ
    noise = np.random.default_rng(1).normal(0, 0.02, (FRAMES, channels))
    return 0.6 * np.sin(2 * np.pi * np.outer(time_s, [440, 1_234][:channels])) + noise


def write():
    for folder in ("mono", "stereo", "unread", "cut"):
        Path(folder).mkdir()
    for container, extension in FORMATS.items():
        for subtype in soundfile.available_subtypes(container):
            if subtype in UNREAD:
                soundfile.write(f"unread/{container}-{subtype}", sound(1), RATE_HZ, subtype, format=container)
            if subtype in UNREAD + UNWRITTEN:
                continue
            for endian in ("FILE", "LITTLE", "BIG"):
                if not soundfile.check_format(container, subtype, endian):
                    continue
                for channels, folder in enumerate(("mono", "stereo"), 1):
                    name = f"{folder}/{folder}-{container}-{subtype}-{endian}.{extension}"
                    soundfile.write(name, sound(channels), RATE_HZ, subtype, endian, container)
        whole = Path(f"mono/mono-{container}-PCM_16-FILE.{extension}").read_bytes()
        Path(f"cut/{container}").write_bytes(whole[: len(whole) * 2 // 3])
    write_wrong_sizes()


def write_wrong_sizes():
    whole = Path("mono/mono-WAV-PCM_16-FILE.wav").read_bytes()
    sizes = {
        "short": (len(whole) - 44, len(whole) - 44),
        "ffmpeg": (0xFFFF_FFFF, 0xFFFF_FFFF),
        "sox": (0x7FFF_F024, 0x7FFF_F000),
        "arecord": (0x8000_0024, 0x8000_0000),
        "unclosed": (8, 0),
    }
    for name, (riff, data) in sizes.items():
        header = whole[:4] + struct.pack("<I", riff) + whole[8:40] + struct.pack("<I", data)
        Path(f"mono/size-{name}.wav").write_bytes(header + whole[44:])
    flac = Path("mono/mono-FLAC-PCM_16-FILE.flac").read_bytes()
    Path("mono/tagged.flac").write_bytes(b"ID3\3\0\0\0\0\0\x10" + bytes(16) + flac)


def compare():
    failures = []
    paths = sorted(Path("mono").iterdir()) + sorted(Path("stereo").iterdir())
    for path in paths:
        ours, rate_hz = soundfile.read(f"tables/sounds/{path.stem}.wav", dtype="float32")
        theirs = soundfile.read(path, dtype="float32", always_2d=True)[0]
        original = sound(theirs.shape[1])[:, -1]
        theirs = theirs[:, -1]
        if rate_hz != RATE_HZ or len(ours) != len(theirs) or len(ours) < FRAMES:
            failures.append(f"{path}: {len(ours)} samples at {rate_hz} Hz, for {len(theirs)}")
        elif "ADPCM" in path.name:
            share = np.std(ours - theirs) / np.std(theirs[:FRAMES] - original)
            print(f"{path}: {share:.3f} of the encoding's own error")
            if share > ADPCM_SHARE_OF_OWN_ERROR:
                failures.append(f"{path} differs")
        elif not np.array_equal(ours, theirs):
            failures.append(f"{path} differs by {np.abs(ours - theirs).max()}")
    assert not failures, "\n".join(failures)
    assert len(paths) > 100
    print(f"{len(paths)} files agree")


{"write": write, "compare": compare}[sys.argv[1]]()
