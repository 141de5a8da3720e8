"""Files and pipes as the windows and baselines of a run."""

from collections.abc import Sequence

from hushsense.detection.options import Baselines
from hushsense.detection.run import WindowSource, as_one_window
from hushsense.errors import InputError
from hushsense.readers.alignment.baselines import load_baselines
from hushsense.readers.alignment.recording import Recording
from hushsense.readers.alignment.windows import WindowBatch
from hushsense.readers.options import ReadOptions
from hushsense.stats import Baseline


def windows_of(recording: Recording, window: int | None) -> WindowSource:
    """With no `window`, the whole recording is one."""
    name, sensors, channels = recording.inputs[0].source.name, recording.sensors, recording.channels
    if window is not None:
        return WindowSource(
            sensors=sensors,
            window=window,
            batches=lambda: recording.batches(window),
            channels=channels,
            rereadable=recording.rereadable,
            doubt=recording.column_doubt,
        )
    (whole,) = recording.windows(None)
    batch = WindowBatch(0, [whole.start], [whole.end], as_one_window(whole.readings))
    length = batch.values.shape[-1]
    if length < 2:
        raise InputError(
            f"{name}: the sensors share only 1 reading, and a window needs at least 2. "
            "Record for longer; for one sweep, give --per-bin."
        )
    return WindowSource(
        sensors=sensors,
        window=length,
        batches=lambda: [batch],
        channels=channels,
        doubt=recording.column_doubt,
    )


def baselines_of(recording: Recording, paths: Sequence[str], options: ReadOptions) -> Baselines:
    return [
        [
            Baseline(readings, f"{name}'s baseline")
            for name, readings in zip(recording.sensors, channel, strict=True)
        ]
        for channel in load_baselines(paths, recording, options)
    ]
